// Three equal processes, each serving and working, under random calls on shared threads.
// CHAOS_SEED picks other calls and victims.
import { setTimeout as sleep } from "node:timers/promises";
import { durable } from "rxfabric/durable";
import { describe, expect, it, onTestFinished } from "vitest";
import { seededRandom } from "../../../src/testing/random.js";
import { pickBy, startClients } from "../fleet/chaos-clients.js";
import { chaosGraph } from "../fleet/chaos-graph.js";
import { until, useServers } from "../fleet/fleet.js";
import { openPeers } from "../fleet/peers.js";

const SEED = Number(process.env.CHAOS_SEED ?? 1);
/** Long enough that no process loses a run only because the machine is busy. */
const SHORT_LEASE = 5000;
/** The turns that end between two faults, which spreads those over the work on any machine. */
const BETWEEN_FAULTS = 10;

const { servers } = useServers("chaos-peer.ts");

async function underLoad(deployment, options = {}) {
  const peers = await openPeers(servers, deployment, options);
  const { store } = peers;
  const serving = new Set(await Promise.all([peers.start(), peers.start(), peers.start()]));
  const runs = durable(chaosGraph(), { store, background: false });
  const urls = () => [...serving].map(({ url }) => url);
  const clients = startClients({ seed: SEED, urls, runs, store });
  onTestFinished(clients.abandon);

  async function replace(peer) {
    serving.delete(peer);
    serving.add(await peers.start());
  }

  /** Checks what must hold whatever has happened, and gives the number of steps that ran again. */
  async function finish(expectedTroubles) {
    await clients.finish();
    for (const peer of serving) expect(await peer.end("SIGTERM")).toEqual([0, null]);
    const counted = await checkThreads(runs, store, clients.turns);
    const notes = peers.notes();
    const troubles = notes.filter(({ trouble }) => trouble && !expectedTroubles.includes(trouble));
    // One that was frozen wakes up to find its runs taken.
    const isVictim = (peer) => notes.some(({ victim }) => victim === peer);
    const isOwnLoss = ({ peer, trouble }) => trouble === "CONFLICT" && isVictim(peer);
    expect(troubles.filter((each) => !isOwnLoss(each))).toEqual([]);
    const attempts = notes.filter(({ attempt }) => attempt);
    const excused = inFlightAtFaults(notes).filter(({ attempt }) => !counted.has(attempt));
    expect(repeatsIn(attempts.filter((each) => !excused.includes(each)))).toEqual([]);

    const { repeated, ...accepted } = clients.calls;
    expect(Object.keys(accepted).filter((call) => accepted[call] === 0)).toEqual([]);
    const repeats = repeatsIn(attempts).length;
    const summary = { ...accepted, repeated, steps: attempts.length, repeats };
    console.log(`${deployment}, seed ${SEED}: ${JSON.stringify(summary)}`);
    return repeats;
  }

  return { ...peers, serving, replace, finish, progress: () => clients.progress(BETWEEN_FAULTS) };
}

/** Each thread has each message once, in its client's order, and the reply to it. Gives the attempts that counted. */
async function checkThreads(runs, store, turns) {
  const counted = new Set();
  expect((await store.list({})).length).toBe(turns.length);
  for (const threadId of new Set(turns.map((turn) => turn.threadId))) {
    const own = turns.filter((turn) => turn.threadId === threadId);
    const { messages, attempts } = await runs.thread(threadId).state();
    const texts = messages.map(({ content }) => content);
    const heard = messages.filter(({ role }) => role === "user").map(({ content }) => content);
    const inOrder = (await store.list({ threadId })).map(({ runId }) =>
      own.find((turn) => turn.runId === runId),
    );
    expect(heard).toEqual(inOrder.map(({ said }) => said));

    for (const { runId, said, got, status, isCalm } of own) {
      if (status === "failed") await runs.outcome(runId);
      const reply = `${said} got ${got}`;
      expect(isCalm ? ["done"] : ["done", "cancelled"], said).toContain(status);
      // A turn that is cancelled keeps its reply if it had come that far.
      const replies = texts.filter((text) => text.startsWith(`${said} got`));
      if (status === "done" || replies.length > 0) expect(replies).toEqual([reply]);
    }
    expect((await store.getThread(threadId)).heldBy).toBeNull();
    for (const attempt of attempts) counted.add(attempt);
  }
  return counted;
}

/** The attempts of each step that began more than once. */
function repeatsIn(attempts) {
  const byStep = new Map();
  for (const { runId, step, attempt } of attempts) {
    const key = `${step} of ${runId}`;
    byStep.set(key, [...(byStep.get(key) ?? []), attempt]);
  }
  return [...byStep].filter(([, all]) => all.length > 1);
}

/**
 * Of each run, the last attempt that a victim began before its fault. One that was frozen may also
 * wake up to the news of its last commit, and begin one more.
 */
function inFlightAtFaults(notes) {
  return notes.flatMap(({ victim }, at) => {
    const lastOfEachRun = (some) => {
      const own = some.filter(({ peer, attempt }) => peer === victim && attempt);
      return [...new Map(own.map((each) => [each.runId, each])).values()];
    };
    if (!victim) return [];
    return [...lastOfEachRun(notes.slice(0, at)), ...lastOfEachRun(notes.slice(at).reverse())];
  });
}

/** A notice can reach a turn that is then cancelled, and a worker can find Redis away or its job gone. */
const ALWAYS = ["RUN_ENDED", "QUEUE_FAILED"];

describe.each(["SQLite", "Postgres", "BullMQ"])("three processes on %s", (deployment) => {
  it("run no step twice through a rolling deploy and restarts of their servers", async () => {
    const { serving, replace, progress, finish } = await underLoad(deployment);
    const whileDown = () => sleep(1000);
    const used = { SQLite: [], Postgres: ["postgres"], BullMQ: ["postgres", "redis"] }[deployment];

    for (const [round, peer] of [...serving].entries()) {
      await progress();
      expect(await peer.end("SIGTERM")).toEqual([0, null]);
      await replace(peer);
      // Once in good order, and once as in a crash, after which Redis has lost all that it had.
      const killed = round === 1;
      for (const server of round < 2 ? used : []) {
        await progress();
        await servers[server].restart({ killed, keepData: !killed, whileDown });
      }
    }
    await progress();
    const outages = used.length > 0 ? ["STORE_FAILED"] : [];
    expect(await finish([...ALWAYS, ...outages])).toBe(0);
  });

  it("run again only the steps that a killed or frozen one had in flight", async () => {
    const load = await underLoad(deployment, { lease: SHORT_LEASE });
    const { serving, replace, progress, note, notes, finish } = load;
    const pick = pickBy(seededRandom(SEED));

    async function killNow(peer) {
      await peer.end("SIGKILL");
      note({ victim: peer.name });
      await replace(peer);
    }

    async function killInStep(peer) {
      peer.child.send({ fault: "SIGKILL" });
      await peer.exited;
      await replace(peer);
    }

    async function freezeInStep(peer) {
      peer.child.send({ fault: "SIGSTOP" });
      await until(() => expect(notes().some(({ victim }) => victim === peer.name)).toBe(true));
      serving.delete(peer);
      await sleep(SHORT_LEASE + 1000);
      peer.child.kill("SIGCONT");
      serving.add(peer);
    }

    for (const fault of [killInStep, killNow, freezeInStep, killNow]) {
      await progress();
      await fault(pick([...serving]));
    }
    await progress();
    expect(await finish(ALWAYS)).toBeGreaterThan(0);
  });
});

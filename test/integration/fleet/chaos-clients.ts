// Clients that share threads. Each sees its turn through with no call to spare, so a call that is
// accepted and then lost leaves a run stuck.
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { seededRandom } from "../../../src/testing/random.js";

const THREADS = 6;
const CLIENTS_PER_THREAD = 3;
/** How long a run may stand still before it counts as stuck. */
const STUCK_AFTER = Number(process.env.CHAOS_STUCK ?? 90_000);
const LOOK_EVERY = 120;

const CALM_KINDS = ["plain", "sleep", "ask", "ask", "wait", "wait"];
const ALL_KINDS = [...CALM_KINDS, "hang", "hang"];

export const pickBy = (random) => (list) => list[Math.floor(random() * list.length)];

const hasEnded = ({ status }) => ["done", "cancelled", "failed"].includes(status);

/** `urls` gives the processes that a load balancer would use now. `runs` only reads. */
export function startClients({ seed, urls, runs, store }) {
  const calls = { enqueue: 0, switch: 0, answer: 0, notify: 0, cancel: 0, repeated: 0 };
  const turns = [];
  let isOver = false;
  let failure;

  async function until(runId, isRight) {
    for (const began = Date.now(); !failure; await sleep(LOOK_EVERY)) {
      const record = await store.get(runId).catch(() => null);
      if (record && (hasEnded(record) || isRight(record))) return record;
      if (Date.now() - began < STUCK_AFTER) continue;
      const unfinished = (await store.list({})).filter(
        (each) => !hasEnded(each) && !each.awaitsTurn,
      );
      throw new Error(`Run ${runId} is stuck, among ${JSON.stringify(unfinished)}`);
    }
    throw failure;
  }

  async function client(thread, number) {
    const pick = pickBy(seededRandom(seed * 1000 + thread * 10 + number));
    const pickPeer = pickBy(seededRandom(-seed * 1000 - thread * 10 - number));
    const threadId = `thread-${thread}`;
    // On half of the threads nobody stops a turn, so there every one must end as done.
    const isCalm = thread % 2 === 0;

    /** As any client would, it repeats a call to which it got no answer, or the server's own failure. */
    async function call(route, body, ifBusy = "enqueue") {
      for (; !failure; calls.repeated++, await sleep(LOOK_EVERY)) {
        const reply = await post(
          `${pickPeer(urls())}/${ifBusy}/threads/${threadId}/${route}`,
          body,
        );
        if (!reply || reply.status >= 500) continue;
        if (reply.status === 200) calls[route === "send" ? ifBusy : route]++;
        return reply;
      }
      throw failure;
    }

    let sent = 0;
    async function send(kind, ifBusy) {
      const said = `${threadId} client ${number} turn ${++sent} ${kind}`;
      const input = { messages: { role: "user", content: said } };
      const { status, runId } = await call("send", { input, id: said }, ifBusy);
      expect(status).toBe(200);
      const turn = { threadId, client: number, isCalm, runId, said, got: undefined };
      turns.push(turn);
      return turn;
    }

    const SEE_THROUGH = {
      plain: async () => "nothing",
      sleep: async () => "time",

      /** Two people answer at once, and only one of them may be told that theirs counts. */
      async ask({ runId }) {
        await until(runId, ({ status }) => status === "paused");
        const [question] = (await persistently(() => runs.get(runId))).interrupts;
        if (!question) return;
        const choices = ["this", "that"];
        const answer = (choice) => call("answer", { answers: { [question.id]: choice }, runId });
        const replies = await Promise.all(choices.map(answer));
        const accepted = choices.filter((_, at) => replies[at].status === 200);
        expect(accepted.length, `answers that ${runId} accepted`).toBeLessThan(2);
        return accepted[0];
      },

      async wait({ runId, said }) {
        if (hasEnded(await until(runId, ({ awaitsTurn }) => !awaitsTurn))) return;
        for (const value of ["first", "first", "second"])
          await call("notify", { name: said, value, id: `${said} ${value}` });
        return "first second";
      },

      async hang({ runId }) {
        const isRightTime = pick([
          ({ awaitsTurn }) => !awaitsTurn,
          ({ status }) => status === "paused",
        ]);
        if (hasEnded(await until(runId, isRightTime))) return;
        if (pick([true, false])) await call("cancel", {});
        else await take("plain", "switch");
      },
    };

    async function take(kind, ifBusy) {
      const turn = await send(kind, ifBusy);
      turn.got = await SEE_THROUGH[kind](turn);
      turn.status = (await until(turn.runId, hasEnded)).status;
    }

    while (!isOver) {
      const ifBusy = isCalm ? "enqueue" : pick(["enqueue", "enqueue", "enqueue", "switch"]);
      await take(pick(isCalm ? CALM_KINDS : ALL_KINDS), ifBusy);
    }
  }

  const clients = Array.from({ length: THREADS * CLIENTS_PER_THREAD }, (_, at) =>
    client(at % THREADS, Math.floor(at / THREADS)).catch((error) => (failure ??= error)),
  );

  return {
    calls,
    turns,
    /** Resolves when so many more turns have ended. */
    async progress(count) {
      const ended = () => turns.filter(({ status }) => status).length;
      for (const goal = ended() + count; ended() < goal; await sleep(20))
        if (failure) throw failure;
    },
    /** Lets each client finish its turn. */
    async finish() {
      isOver = true;
      await Promise.all(clients);
      if (failure) throw failure;
    },
    abandon: () => void (failure ??= new Error("The test is over.")),
  };
}

/** Nothing if the connection fails. */
async function post(url, body) {
  const headers = { "content-type": "application/json" };
  try {
    const response = await fetch(url, { method: "POST", headers, body: JSON.stringify(body) });
    return { ...(await response.json()), status: response.status };
  } catch {
    return undefined;
  }
}

async function persistently(read) {
  for (; ; await sleep(LOOK_EVERY)) {
    try {
      return await read();
    } catch (error) {
      if (error.code !== "STORE_FAILED") throw error;
    }
  }
}

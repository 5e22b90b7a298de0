import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "rxfabric/client";
import { describe, expect, it } from "vitest";
import { watching } from "../../durable/live/live-kit.js";
import { until, useServers } from "../fleet/fleet.js";
import { openPeers } from "../fleet/peers.js";

const { servers } = useServers("clerk-peer.ts");

const threadAt = (peer, threadId) => connect(`${peer.url}/enqueue`).thread(threadId);

async function openShop(deployment, options = {}) {
  const { start, notes, store } = await openPeers(servers, deployment, options);
  const begun = (name) => notes().filter(({ step }) => step === name);
  const hasBegun = (name, count = 1) => until(() => expect(begun(name)).toHaveLength(count));

  /** Asks for a refund, and approves it. */
  async function approve(peer, orderId) {
    const chat = threadAt(peer, orderId);
    const watcher = watching(chat.progress$);
    const runId = await chat.send({ messages: { role: "user", content: orderId } });
    await until(() => expect(watcher.last.status).toBe("paused"));
    watcher.leave();
    await chat.answer({ [watcher.last.interrupts[0].id]: { approved: true } });
    return runId;
  }

  const isDone = (runId) => until(async () => expect((await store.get(runId)).status).toBe("done"));
  return { start, notes, begun, hasBegun, approve, isDone };
}

describe.each(["SQLite", "Postgres"])("a deploy that overlaps, on %s", (deployment) => {
  it("pays an approved refund once, though it lasts longer than a lease", async () => {
    const lease = 3000;
    const { start, notes, begun, hasBegun, approve, isDone } = await openShop(deployment, {
      lease,
    });
    const old = await start();
    const runId = await approve(old, "order-1");
    await hasBegun("refund");

    const fresh = await start();
    await sleep(lease);
    const closed = old.end("SIGTERM");
    await until(() => expect(notes().some(({ isClosing }) => isClosing)).toBe(true));
    await sleep(lease / 2);
    old.child.send("paid");
    expect(await closed).toEqual([0, null]);

    await hasBegun("reply");
    fresh.child.send(".");
    await isDone(runId);
    const who = [...begun("refund"), ...begun("reply")].map(({ peer }) => peer);
    expect(who).toEqual([old.name, fresh.name]);
  });
});

describe("on Postgres alone", () => {
  it.each([false, true])("a restart of 2 s repeats no tool, killed: %s", async (killed) => {
    const { start, begun, hasBegun, approve, isDone } = await openShop("Postgres");
    const peers = await Promise.all([start(), start()]);
    const tellAll = (word) => peers.forEach(({ child }) => child.send(word));
    const orders = ["a", "b", "c", "d"];
    const runIds = await Promise.all(orders.map((order, at) => approve(peers[at % 2], order)));
    await hasBegun("refund", orders.length);

    // The tools return while there is no store to take their results.
    await servers.postgres.restart({ killed, whileDown: () => (tellAll("paid"), sleep(2000)) });
    await hasBegun("reply", orders.length);
    tellAll(".");
    await Promise.all(runIds.map(isDone));
    expect(begun("refund")).toHaveLength(orders.length);
  });

  it("a reply reaches a client of another process token by token, also after a restart", async () => {
    const { start, hasBegun, approve } = await openShop("Postgres");
    const owner = await start();
    await approve(owner, "order-1");
    await hasBegun("refund");
    const watcher = watching(threadAt(await start(), "order-1").progress$);
    const shows = (text) =>
      until(() => expect(watcher.last.state.messages.at(-1).content).toBe(text));
    owner.child.send("paid");
    await hasBegun("reply");

    // Nothing of a reply is stored before its end.
    owner.child.send("It");
    await shows("It");
    owner.child.send(" is");
    await shows("It is");
    await servers.postgres.restart({ whileDown: () => owner.child.send(" paid") });
    await shows("It is paid");
    owner.child.send(".");
    await until(() => expect(watcher.last.status).toBe("done"));
    await shows("It is paid.");
  });
});

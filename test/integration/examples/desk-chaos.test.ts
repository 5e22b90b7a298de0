import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { runQueue } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { expect, it, onTestFinished } from "vitest";
import { seededRandom } from "../../../src/testing/random.js";
import { graph } from "./desk/graph.js";
import { useServers } from "../fleet/fleet.js";

const THREADS = 20;
const KINDS = ["plain", "ask", "wait", "sleep", "cancel ask", "wait"];

const { servers } = useServers("../examples/desk/process.ts");
const program = () => join(servers.folder, "main.mjs");

/** A process that is replaced whenever it dies. A call that it does not live to answer gives "killed". */
function keepAlive(settings, troubles) {
  const waiting = new Map();
  let child, ready;
  let isOver = false;
  function start() {
    child = fork(program(), [JSON.stringify(settings)], { execArgv: [] }).on("error", () => {});
    ready = new Promise((resolve) => {
      child.on("message", ({ isReady, ticket, error, trouble }) => {
        if (isReady) resolve();
        if (trouble) troubles.add(trouble);
        waiting.get(ticket)?.(error);
      });
      child.once("exit", () => {
        for (const settle of waiting.values()) settle("killed");
        resolve();
        if (!isOver) start();
      });
    });
  }
  start();
  const kill = () => (child.kill("SIGKILL"), once(child, "exit"));
  onTestFinished(async () => void ((isOver = true), await kill()));
  async function call(threadId, method, ...args) {
    await ready;
    const ticket = randomUUID();
    return new Promise((resolve) => {
      waiting.set(ticket, resolve);
      child.send({ ticket, threadId, method, args }, (error) => error && resolve("killed"));
    }).finally(() => waiting.delete(ticket));
  }
  return { call, kill: () => ready.then(kill) };
}

it.each([
  ["one process that works, on SQLite", "sqlite", 0],
  ["one process that works, on Postgres", "postgres", 0],
  ["three workers, with Redis wiped once", "postgres", 3],
])(
  "loses and doubles nothing on shared threads while all are killed at random: %s",
  async (_, kind, workers) => {
    const random = seededRandom(13);
    const pick = (list) => list[Math.floor(random() * list.length)];
    const location = kind === "sqlite" ? join(servers.folder, "desk.db") : servers.postgres.url;
    const store = await (kind === "sqlite" ? sqliteStore : postgresStore)(location);
    const address =
      workers > 0 ? { queue: randomUUID(), connection: { url: servers.redis.url } } : undefined;
    const queue = address && runQueue({ ...address, store });
    onTestFinished(async () => void (await queue?.close(), await store.close()));
    const runs = durable(graph, { store, background: false });
    const troubles = new Set();
    const start = (role) => keepAlive({ role, location, address }, troubles);
    const fronts = [start("front"), start("front")];
    const all = [...fronts, ...Array.from({ length: workers || 1 }, () => start("worker"))];

    /** As a client would, it repeats a call that got no answer. */
    async function call(...args) {
      for (;;) {
        const error = await pick(fronts).call(...args);
        if (error !== "killed" && error !== "QUEUE_FAILED") return error;
      }
    }

    async function converse(number) {
      const threadId = `${address?.queue ?? kind} ${number}`;
      const kinds = KINDS.map((_, at) => KINDS[(at + number) % KINDS.length]);
      const turns = kinds.map((kind, at) => `${threadId}.${at} ${kind}`);
      for (const content of turns) {
        const input = { messages: { role: "user", content } };
        expect(await call(threadId, "send", input, { runId: content })).toBeUndefined();
      }
      const notices = [];
      for (const runId of turns) {
        const until = async (isRight) => {
          while (!isRight(await store.get(runId))) await sleep(100);
        };
        const isOver = ({ status }) => ["done", "cancelled", "failed"].includes(status);
        await until(({ awaitsTurn }) => !awaitsTurn);
        if (runId.endsWith("wait")) {
          for (const id of [`${runId} 1`, `${runId} 1`, `${runId} 2`]) {
            expect(await call(threadId, "notify", "paid", id, { id })).toBeUndefined();
          }
          notices.push(`${runId} 1`, `${runId} 2`);
        } else if (runId.endsWith("ask")) {
          await until(({ status }) => status === "paused");
          const [{ id }] = (await runs.get(runId)).interrupts;
          const args = runId.includes("cancel")
            ? ["cancel"]
            : ["answer", { [id]: true }, { runId }];
          while (!(await store.get(runId)).inbox) await pick(fronts).call(threadId, ...args);
        }
        await until(isOver);
      }
      const state = await runs.thread(threadId).state();
      const said = turns.flatMap((turn) =>
        turn.includes("cancel") ? [turn] : [turn, `re ${turn}`],
      );
      expect([state.messages.map(({ content }) => content), state.notices]).toEqual([
        said,
        notices,
      ]);
      expect((await store.getThread(threadId)).heldBy).toBeNull();
    }

    let [isOver, kills] = [false, 0];
    const chaos = (async () => {
      for (; kills < 3 * all.length && !isOver; kills++) {
        await sleep(random() * 200);
        await all[(kills * 2 + Math.floor(kills / all.length)) % all.length].kill();
        if (queue && kills === 4) await servers.redis.restart({ keepData: false });
      }
    })();
    await Promise.all(Array.from({ length: THREADS }, (_, number) => converse(number))).finally(
      () => (isOver = true),
    );
    await chaos;
    expect(kills).toBeGreaterThanOrEqual(all.length);
    expect([...troubles].filter((code) => code !== "QUEUE_FAILED")).toEqual([]);
  },
);

import { describe, expect, it } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { deskOn, said } from "../desk-kit.js";
import { answering, asks, collect, dump, failureOf, graphOf } from "../kit.js";

/** The finished run "done" and, on the thread "t", the paused run "paused". */
async function withRuns() {
  const desk = deskOn(memoryStore(), "a", { a: asks });
  const { runs } = desk;
  await runs.resume("done", answering(await runs.start({}, { runId: "done" })));
  const [{ id }] = (await runs.outcome(await runs.thread("t").send({}, { runId: "paused" })))
    .interrupts;
  return { ...desk, id, chat: runs.thread("t"), nobody: runs.thread("nobody") };
}

const labels = (count) => Object.fromEntries(Array.from({ length: count }, (_, at) => [at, ""]));

const REFUSALS = {
  UNKNOWN_RUN: [
    ({ runs }) => runs.outcome("nobody"),
    ({ runs }) => runs.answer("nobody", {}),
    ({ runs }) => runs.notify("nobody", "paid"),
    ({ chat }) => chat.copy("u", { before: "done" }),
  ],
  UNKNOWN_THREAD: [
    ({ nobody }) => nobody.answer({}),
    ({ nobody }) => nobody.notify("paid"),
    ({ nobody }) => nobody.rewind("done"),
    ({ nobody }) => nobody.copy("u"),
    ({ nobody }) => nobody.prune(),
    ({ nobody }) => nobody.delete(),
  ],
  UNKNOWN_INTERRUPT: [({ chat, id }) => chat.answer({ [id]: 1, other: 2 })],
  RUN_ENDED: [
    ({ runs }) => runs.notify("done", "paid"),
    ({ runs }) => runs.answer("done", { other: 1 }),
    ({ runs }) => runs.resume("done", { update: { to: "x" } }),
  ],
  RUN_EXISTS: [
    ({ runs }) => runs.submit({}, { runId: "paused" }),
    ({ runs }) => runs.start({}, { runId: "done", threadId: "t", ifBusy: "switch" }),
  ],
  INVALID_UPDATE: [
    ({ runs }) => runs.submit({ lgo: [] }),
    ({ chat }) => chat.send({ to: 5 }, { ifBusy: "switch" }),
    ({ nobody }) => nobody.update({ to: 5 }),
    ({ runs, id }) => runs.resume("paused", { answers: { [id]: 1 }, update: { to: 5 } }),
  ],
  UNSTORABLE_VALUE: [
    ({ runs }) => runs.notify("paused", "paid", { pay() {} }),
    ({ chat, id }) => chat.answer({ [id]: Symbol() }),
  ],
  INVALID_OPTION: [
    ...[{ a: 1 }, { a: { b: "c" } }, ["a"], { a: "\0" }, { a: "x".repeat(1025) }, labels(33)].map(
      (metadata) =>
        ({ chat }) =>
          chat.send({}, { metadata }),
    ),
    ({ chat }) => chat.send({}, { ifBusy: "wait" }),
    ({ chat }) => chat.send({}, { context: {} }),
    ({ chat }) => chat.notify(""),
    ({ chat }) => chat.notify("paid", 1, { id: 7 }),
    ({ chat }) => chat.answer(["yes"]),
    async ({ runs }) => runs.thread(""),
    async ({ runs }) => runs.work({ concurrency: 0 }),
    async ({ open }) => open({ background: false }).work(),
    async ({ open }) => open({ queue: "jobs" }),
    async ({ store }) => durable(graphOf("a"), { store }).work(),
  ],
};

describe.each(Object.entries(REFUSALS))("%s changes nothing", (code, attempts) => {
  it.each(attempts.map((attempt) => [String(attempt).slice(0, 90), attempt]))(
    "%#: %s",
    async (_, attempt) => {
      const desk = await withRuns();
      const before = await dump(desk.store);
      expect((await failureOf(attempt(desk))).code).toBe(code);
      expect(await dump(desk.store)).toEqual(before);
    },
  );
});

it("refuses a turn past the 1,000 that wait, and a notice past 10,000 unread", async () => {
  const { open } = await withRuns();
  const chat = open({ background: false }).thread("t");
  for (let turn = 0; turn < 1000; turn++) await chat.send(said("hi"));
  for (let notice = 0; notice < 10_000; notice++) await chat.notify("unwanted");
  expect((await failureOf(chat.send({}))).code).toBe("LIMIT_EXCEEDED");
  expect((await failureOf(chat.notify("unwanted"))).code).toBe("LIMIT_EXCEEDED");
  expect(await chat.cancel()).toBe(true);
});

it("shows a program that uses none of this no new event, status or member", async () => {
  const runs = durable(graphOf("a>b", { b: asks }), { store: memoryStore() });
  const events = await collect(runs.start$({}, { runId: "r" }));
  const paused = await runs.get("r");
  events.push(
    ...(await collect(runs.resume$("r", answering(paused)))),
    ...(await collect(runs.events$("r"))),
  );
  expect([...new Set(events.map(({ type }) => type))].sort().join(" ")).toBe(
    "delta interrupt node-end node-start run-end run-start",
  );
  expect(Object.keys(paused).sort().join(" ")).toBe(
    "createdAt error fence interrupts length queue runId state status threadId token updatedAt",
  );
  expect(Object.keys(paused.interrupts[0])).toEqual(["id", "node", "value"]);
});

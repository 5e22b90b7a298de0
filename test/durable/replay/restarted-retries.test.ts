import { expect, it, onTestFinished, vi } from "vitest";
import { answering, expireLease, failureOf, setUp } from "../kit.js";

it("a restart keeps a step's attempt, and what is left of its delay", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const start = Date.now();
  const attempts = [];
  function a(_state, { attempt }) {
    attempts.push([attempt, Date.now() - start]);
    if (attempt === 1) throw new Error("not yet");
  }
  const { runs, elsewhere, store } = setUp("a", { a: [a, { retry: { count: 1, delay: 1000 } }] });
  const first = failureOf(runs.start({}, { runId: "r" }));
  await vi.advanceTimersByTimeAsync(600);
  await expireLease(store, "r");
  const second = elsewhere().resume("r");
  await vi.advanceTimersByTimeAsync(1000);
  expect([(await first).code, (await second).status]).toEqual(["CONFLICT", "done"]);
  expect(attempts).toEqual([
    [1, 0],
    [2, 1000],
  ]);
});

it("a pause gives a step no new attempts, and the resume of a failed run does", async () => {
  const attempts = [];
  async function a(_state, { attempt, interrupt }) {
    attempts.push(attempt);
    if (attempt === 2) await interrupt();
    throw new Error("no");
  }
  const { runs, elsewhere } = setUp("a", { a: [a, { retry: { count: 2 } }] });
  await failureOf(elsewhere().resume("r", answering(await runs.start({}, { runId: "r" }))));
  expect(attempts.splice(0)).toEqual([1, 2, 2, 3]);
  await failureOf(elsewhere().resume("r"));
  expect(attempts).toEqual([1, 2, 3]);
});

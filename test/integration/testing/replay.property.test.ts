import fc from "fast-check";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording, record, replay, simulate } from "rxfabric/testing";
import { expect, it, vi } from "vitest";
import { sleep } from "../../testing/kit.js";
import { aTimedBlueprint, answerTime, answerTo, graphFor } from "../../testing/random-runs.js";

const onInterrupt = (question) => sleep(answerTime(question)).then(() => answerTo(question));

/** `record` and `durable` keep real time, so Vitest's fake clock stands in for it. */
async function onFakeClock(work) {
  vi.useFakeTimers({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
  });
  try {
    let isOver = false;
    const result = work().finally(() => (isOver = true));
    for (await new Promise(setImmediate); !isOver; await new Promise(setImmediate))
      vi.advanceTimersToNextTimer();
    return await result;
  } finally {
    vi.useRealTimers();
  }
}

/** Resumes a run whenever it pauses: at the end of its first sleep, or with one answer after a while. */
async function storeAndRead(graph, options) {
  const store = memoryStore();
  const runs = durable(graph, { store, pollInterval: 1e9 });
  const failed = ({ code }) => void expect(code).toMatch(/NODE_FAILED|MAX_TURNS/);
  let outcome = await runs.start({}, { ...options, runId: "r" }).catch(failed);
  while (outcome?.status === "paused") {
    const [question] = outcome.interrupts;
    const untilDue = Math.min(...(outcome.waits ?? []).map(({ until }) => until - Date.now()));
    const isAnswerNext = question && answerTime(question) < untilDue;
    await sleep(isAnswerNext ? answerTime(question) : untilDue);
    const answers = isAnswerNext ? { [question.id]: answerTo(question) } : {};
    outcome = await runs.resume("r", { answers }).catch(failed);
  }
  return readRun(store, "r");
}

const wayOf = ({ steps }) =>
  JSON.stringify(
    steps
      .toSorted((a, b) => a.stepId.localeCompare(b.stepId))
      .map(({ stepId, writes, routes }) => [stepId, writes.length, routes]),
  );

const hasWaited = ({ steps }) =>
  steps.some(({ questions, waits }) => questions.length + waits.length > 0);

it.each([
  ["record", (graph, options) => record(graph, {}, { ...options, onInterrupt }), () => true],
  // A stored step starts over after a wait and a simulated one does not, so their times differ.
  ["readRun", storeAndRead, (recording) => !hasWaited(recording)],
])("replays what %s gives, and foretells another cap", async (_, recordingOf, isLikeSimulation) => {
  const seen = { done: 0, failed: 0, waited: 0, otherDuration: 0 };
  const property = fc.asyncProperty(aTimedBlueprint, async (blueprint) => {
    const { concurrency, otherConcurrency } = blueprint;
    const onCall = vi.fn();
    const graph = graphFor(blueprint, onCall);
    const made = await onFakeClock(() => recordingOf(graph, { concurrency }));
    const recording = decodeRecording(encodeRecording(made));
    const capped = await simulate(graph, {}, { concurrency: otherConcurrency, onInterrupt });
    onCall.mockClear();

    const { state, status, duration } = await replay(graph, recording);
    expect({ state, status, duration }).toEqual({
      state: made.state,
      status: made.status,
      duration: made.duration,
    });
    seen[status]++;
    seen.waited += hasWaited(made);
    // Under another cap a `latest` join, or a failure, may lead to steps that the recording lacks.
    if (status === "done" && isLikeSimulation(made) && wayOf(capped.recording) === wayOf(made)) {
      const whatIf = await replay(graph, recording, { concurrency: otherConcurrency });
      expect([whatIf.duration, whatIf.lanes]).toEqual([capped.duration, capped.lanes]);
      seen.otherDuration += whatIf.duration !== duration;
    }
    expect(onCall).not.toHaveBeenCalled();
  });
  await fc.assert(property, { seed: 15, numRuns: 150, endOnFailure: true });
  for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(10);
});

import { describe, expect, it } from "vitest";
import { decide } from "../../../src/durable/lifecycle/decide.js";

const mail = { length: 2, seen: 1, taken: 1 };
const untaken = { length: 2, seen: 2, taken: 1 };

const RUNS = {
  queued: { status: "queued" },
  inLine: { status: "queued", awaitsTurn: true },
  running: { status: "running" },
  cancelling: { status: "running", cancelling: true },
  paused: { status: "paused", inbox: untaken },
  asleep: { status: "paused", wakeAt: 5 },
  told: { status: "paused", wakeAt: 5, inbox: mail },
  done: { status: "done", inbox: untaken },
  failed: { status: "failed" },
  cancelled: { status: "cancelled" },
};

const UNFINISHED = "queued inLine running cancelling paused asleep told";
const ENDED = "done failed cancelled";
const OWNED = "running cancelling";
const NOT_OWNED = `queued inLine paused asleep told ${ENDED}`;
const owners = (decision) => ({ [OWNED]: decision, [NOT_OWNED]: "" });

/** For each input, what it does to each run: its effects, and after `>` any new status. */
const TABLE = [
  [{ type: "answer" }, { [UNFINISHED]: "post", [ENDED]: "refuse-ended" }],
  [
    { type: "notice", isFinal: false },
    { [`${UNFINISHED} failed`]: "post", "done cancelled": "refuse-ended" },
  ],
  [
    { type: "notice", isFinal: true },
    { [UNFINISHED]: "post", [ENDED]: "refuse-ended" },
  ],
  [
    { type: "resume", isFinal: false },
    {
      "queued paused asleep told failed cancelled": "commit > running",
      [OWNED]: "post follow",
      inLine: "refuse-busy",
      done: "give-outcome",
    },
  ],
  [
    { type: "resume", isFinal: true },
    {
      "queued paused asleep told": "commit > running",
      "failed cancelled": "refuse-ended",
      [OWNED]: "post follow",
      inLine: "refuse-busy",
      done: "give-outcome",
    },
  ],
  [
    { type: "go-on" },
    {
      "paused asleep told": "commit > running",
      "queued inLine running": "follow",
      [`cancelling ${ENDED}`]: "refuse-ended",
    },
  ],
  [
    { type: "cancel", keepsPartial: false, inTurn: false },
    { [UNFINISHED]: "commit > cancelled", [ENDED]: "" },
  ],
  [
    { type: "cancel", keepsPartial: false, inTurn: true },
    { [UNFINISHED]: "commit > cancelled", [ENDED]: "" },
  ],
  [
    { type: "cancel", keepsPartial: true, inTurn: false },
    {
      "queued running paused asleep told": "post follow",
      cancelling: "follow",
      inLine: "commit > cancelled",
      [ENDED]: "",
    },
  ],
  [
    { type: "cancel", keepsPartial: true, inTurn: true },
    {
      "queued inLine running paused asleep told": "post follow",
      cancelling: "follow",
      [ENDED]: "",
    },
  ],
  [
    { type: "touched" },
    {
      "queued told": "wake",
      asleep: "set-timer",
      [`inLine paused ${OWNED}`]: "",
      [ENDED]: "pass-thread",
    },
  ],
  [
    { type: "released" },
    {
      "queued told": "wake",
      asleep: "set-timer",
      [`inLine paused ${OWNED}`]: "",
      "failed cancelled": "pass-thread",
      done: "pass-thread report-notices",
    },
  ],
  [
    { type: "claimed" },
    { running: "execute", cancelling: "end-cancelled > cancelled", [NOT_OWNED]: "" },
  ],
  [
    { type: "claimed", isCompensable: true },
    { running: "execute", cancelling: "undo-cancelled", [NOT_OWNED]: "" },
  ],
  [
    { type: "cancel", keepsPartial: false, inTurn: false, isCompensable: true },
    {
      "queued inLine running paused asleep told": "post follow",
      cancelling: "follow",
      [ENDED]: "",
    },
  ],
  [
    { type: "requeue", isFinal: false },
    {
      "paused asleep told failed cancelled": "commit > queued",
      [`queued ${OWNED}`]: "post follow",
      inLine: "refuse-busy",
      done: "give-outcome",
    },
  ],
  [
    { type: "follow" },
    { [`queued told ${OWNED}`]: "claim", inLine: "", [`paused asleep ${ENDED}`]: "give-outcome" },
  ],
  [{ type: "tick" }, { [UNFINISHED]: "skip-tick", [ENDED]: "submit-tick" }],
  [{ type: "stop" }, owners("abort")],
  [{ type: "close" }, owners("drain")],
  [{ type: "close-timeout" }, owners("commit > queued")],
  [{ type: "drained" }, owners("commit > queued")],
  [{ type: "done" }, owners("commit > done")],
  [{ type: "idle" }, owners("commit > paused")],
  [{ type: "failed", error: { code: "NODE_FAILED" } }, owners("commit > failed")],
  [{ type: "failed", error: { code: "ABORTED" } }, owners("commit > cancelled")],
  [{ type: "lost" }, owners("let-go > queued")],
];

function told(run, input) {
  const [next, effects] = decide(Object.freeze(run), input);
  return effects.join(" ") + (next.status === run.status ? "" : ` > ${next.status}`);
}

describe("decide", () => {
  it.each(TABLE)("%j", (input, groups) => {
    const rows = Object.entries(groups).flatMap(([names, decision]) =>
      names.split(" ").map((name) => [name, decision]),
    );
    const decided = Object.entries(RUNS).map(([name, run]) => [name, told(run, input)]);
    expect(Object.fromEntries(decided)).toEqual(Object.fromEntries(rows));
  });

  const lock = { key: "k", count: 1 };
  const behind = { status: "queued", lock, awaitsLock: true };
  const resume = { type: "resume", isFinal: false };

  it.each([
    [behind, { type: "touched" }, ""],
    [behind, { type: "follow" }, ""],
    [behind, resume, "post follow"],
    [behind, { type: "cancel", keepsPartial: true, inTurn: false }, "commit > cancelled"],
    [{ status: "queued", lock }, { type: "touched" }, "wake"],
    [{ status: "paused", lock }, { type: "released" }, ""],
    [{ status: "paused", lock }, resume, "commit > running"],
    [{ status: "done", lock }, { type: "released" }, "pass-thread pass-lock"],
    [{ status: "done", lock }, resume, "give-outcome"],
    [{ status: "failed", lock }, resume, "line-up > queued"],
    [{ status: "cancelled", lock }, { ...resume, type: "requeue" }, "line-up > queued"],
  ])("with a lock, %j and %j: %s", (run, input, decision) => {
    expect(told(run, input)).toBe(decision);
  });

  it.each([
    [4, "execute"],
    [5, "end-lost > failed"],
  ])("a run that is claimed after %i recoveries in a row: %s", (recoveries, decision) => {
    expect(told({ status: "running", recoveries }, { type: "claimed" })).toBe(decision);
  });

  it.each([
    [4, false, "execute"],
    [4, true, "undo-cancelled"],
    [5, false, "undo-lost"],
    [5, true, "undo-lost"],
    [6, true, "end-lost > failed"],
  ])("with steps to undo, after %i, and cancelling %s: %s", (recoveries, cancelling, decision) => {
    const run = { status: "running", recoveries, cancelling };
    expect(told(run, { type: "claimed", isCompensable: true })).toBe(decision);
  });

  it("lets a parked compensation go on, after a cancel that its run has acted on", () => {
    const run = { status: "paused", cancelling: true };
    expect(told({ ...run, inbox: untaken }, { type: "go-on" })).toBe("commit > running");
    expect(told({ ...RUNS.told, ...run }, { type: "go-on" })).toBe("refuse-ended");
  });

  it("lets a child be resumed whose compensation has failed", () => {
    const child = { status: "failed", parent: "p" };
    expect(told(child, { ...resume, isLeftUndone: true })).toBe("commit > running");
  });
});

describe("a run with a family", () => {
  const effectsOf = (run, input) => decide(run, input)[1];

  it.each(["queued", "running", "paused", "done", "failed", "cancelled"])(
    "is told of a child's end when it is %s, unless it can never go on",
    (status) => {
      expect(effectsOf({ status }, { type: "child-end" })).toEqual(
        status === "done" ? [] : ["post"],
      );
    },
  );

  it.each(["touched", "released"])("passes its own end on when it is %s", (type) => {
    expect(effectsOf({ status: "done", owesFollowUp: true }, { type })).toContain("follow-up");
    expect(effectsOf({ status: "done" }, { type })).not.toContain("follow-up");
  });

  it.each(["resume", "requeue"])("takes no %s once it has ended, unless it is detached", (type) => {
    const [child, input] = [
      { status: "failed", parent: "p" },
      { type, isFinal: false },
    ];
    expect(effectsOf(child, input)).toEqual(["refuse-child"]);
    expect(effectsOf({ ...child, detached: true }, input)).toEqual(["commit"]);
    expect(effectsOf({ ...child, status: "paused" }, input)).toEqual(["commit"]);
  });
});

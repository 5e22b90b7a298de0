import fc from "fast-check";
import { drawRun } from "rxfabric/draw";
import { describe, expect, it } from "vitest";
import { HOSTILE, chain, event, runEnd, step } from "./handmade.js";
import { barsOf, sizeOf, textsOf, titlesOf } from "./read-svg.js";

const graph = chain("a", "b", "c");
const DAY = 86_400_000;
const begin = event(0, "run-start");
const titles = (events: Parameters<typeof drawRun>[1]) =>
  barsOf(drawRun(graph, events)).map(({ title }) => title);

describe("time", () => {
  it("is distance", () => {
    const events = [begin, ...step("a", 0, 100), ...step("b", 100, 400), runEnd(400, "done")];
    const svg = drawRun(graph, events);
    expect(barsOf(svg)).toMatchObject([
      { node: "a", left: 0, right: 160 },
      { node: "b", left: 160, right: 640 },
    ]);
    expect(svg).toContain('x="480" y="-14" text-anchor="middle">300 ms<');
    expect(textsOf(svg)).toContain("2 steps, done in 400 ms");
  });

  it("gives way to order when every event has the same time", () => {
    const [a, b, c] = barsOf(
      drawRun(
        graph,
        ["a", "b", "c"].flatMap((name) => step(name, 5, 5)),
      ),
    );
    expect(a!.right - a!.left).toBeGreaterThan(20);
    expect([b!.left, c!.left]).toEqual([a!.right, b!.right]);
  });

  it("does not depend on events being sorted", () => {
    const grouped = [begin, ...step("b", 20, 50), ...step("a", 10, 90), runEnd(90, "done")];
    const sorted = grouped.toSorted((a, b) => a.time - b.time);
    expect(drawRun(graph, grouped)).toBe(drawRun(graph, sorted));
  });

  it("survives a clock that is set back", () => {
    const events = [event(500, "run-start"), ...step("a", 500, 400), event(100, "run-start")];
    expect(titles([...events, ...step("b", 100, 150)])).toEqual([
      "a: done in 0 ms",
      "b: done in 50 ms",
    ]);
  });

  it("cuts out the days between a pause and its resume", () => {
    const svg = drawRun(graph, [
      begin,
      ...step("a", 0, 100),
      event(100, "node-start", "b"),
      event(200, "interrupt", "b"),
      runEnd(200, "paused"),
      event(3 * DAY, "run-start"),
      ...step("b", 3 * DAY, 3 * DAY + 200),
      runEnd(3 * DAY + 200, "done"),
    ]);
    expect(barsOf(svg).map(({ title, left, right }) => [title, right - left])).toEqual([
      ["a: done in 100 ms", 160],
      ["b: paused after 100 ms", 160],
      ["b: done in 200 ms", 320],
    ]);
    expect(textsOf(svg)).toContain("+3 d");
  });
});

describe("steps", () => {
  it("lie in rows of their own while they overlap", () => {
    const events = [...step("a#1", 0, 50), ...step("a#2", 0, 90), ...step("a#3", 50, 90)];
    const [first, second, third] = barsOf(drawRun(graph, events));
    expect(second!.y).toBeGreaterThan(first!.y);
    expect(third!.y).toBe(first!.y);
  });

  it("show their retries and errors, and who was cancelled by them", () => {
    const events = [
      event(0, "node-start", "a"),
      event(0, "node-start", "b"),
      event(10, "node-retry", "a", { error: new Error("busy") }),
      event(30, "node-error", "a", { error: "gone" }),
      event(30, "run-end", undefined, { status: "failed", error: new Error("a failed") }),
    ];
    expect(titles(events)).toEqual([
      "a: failed after 30 ms\nbusy\ngone",
      "b: cancelled after 30 ms",
    ]);
    expect(textsOf(drawRun(graph, events))).toEqual(
      expect.arrayContaining(["a failed", "retry", "error", "cancelled"]),
    );
  });

  it("are unfinished if their process died, and drawn again when they start over", () => {
    const events = [begin, event(0, "node-start", "a"), event(900, "run-start")];
    expect(titles([...events, ...step("a", 900, 950)])).toEqual([
      "a: unfinished after 0 ms",
      "a: done in 50 ms",
    ]);
  });

  it("mark their writes only if they stream them", () => {
    const writing = (...times: number[]) => [
      event(0, "node-start", "a"),
      ...times.map((time) => event(time, "delta", "a")),
      event(90, "node-end", "a"),
    ];
    expect(textsOf(drawRun(graph, writing(80)))).not.toContain("write");
    expect(textsOf(drawRun(graph, writing(40, 80)))).toContain("write");
  });

  it("do not include a router on START", () => {
    expect(titles([begin, event(0, "route", "start", { targets: ["a"] })])).toEqual([]);
  });

  it("get a lane even if the graph has lost their node", () => {
    expect(textsOf(drawRun(graph, step("retired", 0, 1)))).toContain("retired");
  });

  it("all fit in a picture of bounded size, a thousand in a row or at once", () => {
    const many = (from: (index: number) => number) =>
      Array.from({ length: 1000 }, (_, i) => step(`a#${i}`, from(i), from(i) + 10)).flat();
    for (const events of [many((index) => index * 10), many(() => 0)]) {
      const svg = drawRun(graph, events);
      expect(new Set(barsOf(svg).map(({ index }) => index)).size).toBe(1000);
      expect(svg.match(/class="rxf-marble"/g)!.length).toBeGreaterThanOrEqual(1000);
      expect(sizeOf(svg).width).toBeLessThan(1400);
      expect(sizeOf(svg).height).toBeLessThan(1600);
    }
  });
});

describe("input", () => {
  it("may be empty", () => {
    expect(textsOf(drawRun(graph, []))).toEqual(["no events", "a", "b", "c"]);
    expect(drawRun(graph, [], { format: "html" })).not.toMatch(/NaN|Infinity/);
  });

  it("may be any jumble of events", () => {
    const time = fc.oneof(fc.nat(5), fc.nat(5000), fc.nat(400 * DAY));
    const ofStep = fc.constantFrom(
      "node-start",
      "delta",
      "node-retry",
      "node-error",
      "interrupt",
      "node-end",
    );
    const anyEvent = fc.oneof(
      {
        weight: 6,
        arbitrary: fc
          .tuple(time, ofStep, fc.constantFrom("a#1", "a#2", "b"))
          .map((parts) => event(...parts)),
      },
      time.map((time) => event(time, "run-start")),
      fc.tuple(time, fc.constantFrom("done", "paused", "failed")).map((parts) => runEnd(...parts)),
    );
    fc.assert(
      fc.property(fc.array(anyEvent, { maxLength: 40, size: "max" }), (events) => {
        const svg = drawRun(graph, events);
        expect(svg).not.toMatch(/NaN|Infinity|(width|height)="-/);
        const starts = events.filter(({ type }) => type === "node-start");
        expect(barsOf(svg).length).toBeGreaterThanOrEqual(starts.length);
      }),
      { seed: 7, numRuns: 300 },
    );
  });

  it.each(HOSTILE)("stays text: %s", (text) => {
    const events = [event(0, "node-start", text), event(1, "node-error", text, { error: text })];
    const svg = drawRun(chain(text), events);
    expect(titlesOf(svg)).toContain(`${text}: failed after 1 ms\n${text}`);
    expect(svg).not.toMatch(/<script|<img|<!--|]]>/);
    const html = drawRun(chain(text), events, { format: "html" });
    expect(html.match(/<\/script|<img|<!--/g)).toEqual(["</script", "</script"]);
  });

  it.each([
    [[undefined], "expected a list of events"],
    [[Promise.resolve([])], "an instance of Promise"],
    [[[begin, { count: 1 }]], "events[1] is an object, not an event"],
    [[[null]], "events[0] is null"],
    [[[], { format: "pdf" }], "format must be one of"],
    [[[], { direction: "LR" }], 'there is no option "direction"'],
  ])("is refused when it is %j", (rest, words) => {
    expect(() => drawRun(graph, ...(rest as [never]))).toThrow(
      expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringContaining(words) }),
    );
  });
});

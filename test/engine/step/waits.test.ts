import { EMPTY, NEVER, Subject, map, of, range, throwError, timer } from "rxjs";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { chain, fakeClock, fanOut, logs, parallel, recording, timed, wait } from "../kit.js";

const DAY = 86_400_000;

beforeEach(fakeClock);

/** Runs one node that is given `ctx`. Gives what it returned as `result`, and when the run ended. */
async function play(body, options = {}, nodeOptions = {}) {
  let result;
  const node = async (_, ctx) => void (result = await body(ctx));
  const { error, at } = await timed(chain({ a: [node, nodeOptions] }).run({}, options));
  return { result, error, at };
}

/** As `play`, with a first attempt that fails at its end. */
const playTwice = (body, options = {}) =>
  play(
    async (ctx) => {
      const result = await body(ctx);
      if (ctx.attempt === 1) throw new Error("again");
      return result;
    },
    options,
    { retry: { count: 1 } },
  );

const noticeAt = (ms, name, value) => timer(ms).pipe(map(() => ({ name, value })));
const codeOf = ({ code }) => code;

describe("once", () => {
  it("gives every attempt the result as it was, to change as it likes", async () => {
    const seen = [];
    const body = async ({ once, attempt }) => {
      const { list, set } = await once("key", () => ({ list: ["a"], set: new Set(["a"]) }));
      seen.push([...list, ...set]);
      list.push("b");
      set.add("b");
      if (attempt < 3) throw new Error("again");
    };
    expect((await play(body, {}, { retry: { count: 2 } })).error).toBeUndefined();
    expect(seen).toEqual([
      ["a", "a"],
      ["a", "a"],
      ["a", "a"],
    ]);
  });

  it("is matched in that by answers and notices", async () => {
    const body = async ({ interrupt, waitFor }) => {
      const lists = [await interrupt(), await waitFor("n")];
      for (const list of lists) list.push("b");
      return lists;
    };
    const options = { onInterrupt: () => ["a"], notices: of({ name: "n", value: ["a"] }) };
    expect((await playTwice(body, options)).result).toEqual([
      ["a", "b"],
      ["a", "b"],
    ]);
  });
});

describe("an answer belongs to its question", () => {
  it("is given again for the same key and an equal question", async () => {
    const onInterrupt = vi.fn(() => "yes");
    const ask = ({ interrupt, attempt }) =>
      interrupt(attempt === 1 ? { a: 1, b: 2 } : { b: 2, a: 1 }, { key: "k" });
    expect((await playTwice(ask, { onInterrupt })).result).toBe("yes");
    expect(onInterrupt.mock.calls).toMatchObject([[{ key: "k", node: "a" }]]);
  });

  it("is not given for another amount under that key", async () => {
    const onInterrupt = vi.fn(({ value }) => value.refund < 100);
    const ask = ({ interrupt, attempt }) =>
      interrupt({ refund: attempt === 1 ? 80 : 8000 }, { key: "refund" });
    expect((await playTwice(ask, { onInterrupt })).result).toBe(false);
    expect(new Set(onInterrupt.mock.calls.map(([{ id }]) => id)).size).toBe(2);
  });

  it("follows a question with no key that comes in another order", async () => {
    const onInterrupt = vi.fn(({ value }) => value === "read");
    const body = ({ once, interrupt }) =>
      Promise.all(
        [
          ["wipe", 20],
          ["read", 10],
        ].map(async ([tool, ms]) => {
          await once(tool, () => wait(ms));
          return interrupt(tool);
        }),
      );
    expect((await playTwice(body, { onInterrupt })).result).toEqual([false, true]);
    expect(onInterrupt).toHaveBeenCalledTimes(2);
  });

  it("is not asked again because it was answered while an effect ran beside it", async () => {
    const onInterrupt = vi.fn(() => "yes");
    const body = ({ once, interrupt }) =>
      Promise.all([once("slow", () => wait(20)), interrupt("?")]);
    expect((await playTwice(body, { onInterrupt })).result).toEqual([undefined, "yes"]);
    expect(onInterrupt).toHaveBeenCalledOnce();
  });

  it("stays with the effect that asked, however late and deep, when an equal question follows", async () => {
    let asked = 0;
    const body = async ({ once, interrupt, attempt }) => {
      const inner = await once("outer", () =>
        once("inner", () => wait(5).then(() => interrupt("?"))),
      );
      return attempt === 2 && [inner, await interrupt("?")];
    };
    expect((await playTwice(body, { onInterrupt: () => ++asked })).result).toEqual([1, 2]);
  });

  it("is not given to a question with no key that has changed", async () => {
    const onInterrupt = vi.fn(({ value }) => value);
    const ask = ({ interrupt, attempt }) => interrupt(`attempt ${attempt}`);
    expect((await playTwice(ask, { onInterrupt })).result).toBe("attempt 2");
  });

  it("goes to one call only", async () => {
    let asked = 0;
    const body = async ({ interrupt }) => [
      await interrupt("?", { key: "k" }),
      await interrupt("?", { key: "k" }),
    ];
    expect((await playTwice(body, { onInterrupt: () => ++asked })).result).toEqual([1, 2]);
  });
});

describe("a question", () => {
  const schema = z.object({ type: z.enum(["approve"]), note: z.string().default("none") });

  it("gives what its schema makes of the answer", async () => {
    const onInterrupt = () => ({ type: "approve" });
    const { result } = await play(({ interrupt }) => interrupt("?", { schema }), { onInterrupt });
    expect(result).toEqual({ type: "approve", note: "none" });
  });

  it("ends the run at an answer that does not fit, past catch, retry and onError", async () => {
    const reached = vi.fn();
    const { error } = await play(
      ({ interrupt }) => interrupt("?", { schema }).then(reached, reached),
      { onInterrupt: () => ({ type: "aprove" }) },
      { retry: { count: 1, when: reached }, onError: reached },
    );
    expect(error).toMatchObject({
      code: "INVALID_ANSWER",
      node: "a",
      message: expect.stringContaining("type:"),
    });
    expect(reached).not.toHaveBeenCalled();
  });

  it.each([
    ["that onInterrupt leaves open", { onInterrupt: () => NEVER }],
    ["that is answered too late", { onInterrupt: () => wait(3 * DAY) }],
    ["with nobody to ask", {}],
  ])("%s rejects at its timeout, which the node may catch", async (_, options) => {
    const ask = ({ interrupt }) => interrupt("?", { timeout: 2 * DAY }).catch(codeOf);
    expect(await play(ask, options)).toMatchObject({ result: "TIMEOUT", at: 2 * DAY });
  });

  it("fails the run with TIMEOUT if that is not caught, and a retry does not wait again", async () => {
    const ask = ({ interrupt }) => interrupt("?", { timeout: 50 });
    expect(await play(ask, {}, { retry: { count: 2 } })).toMatchObject({
      error: { code: "TIMEOUT", node: "a" },
      at: 50,
    });
  });
});

describe("a sleep", () => {
  it.each([
    ["no time", 0, 0],
    ["milliseconds", 50, 50],
    ["longer than a timer can count", 3650 * DAY, 3650 * DAY],
    ["until a date", new Date(40 * DAY), 40 * DAY],
    ["until a date that is past", new Date(-5), 0],
  ])("lasts %s", async (_, time, at) => {
    expect(await play(({ sleep }) => sleep(time))).toEqual({
      result: undefined,
      error: undefined,
      at,
    });
  });

  it("is not slept again by a retry", async () => {
    const body = async ({ sleep }) => [await sleep(10), await sleep(20)];
    expect(await playTwice(body)).toMatchObject({ error: undefined, at: 30 });
  });

  it("keeps the deadline of its first call", async () => {
    const body = ({ sleep, attempt }) =>
      Promise.all([sleep(100), attempt === 1 && sleep(30).then(() => JSON.parse("{"))]);
    expect(await play(body, {}, { retry: { count: 1 } })).toMatchObject({
      error: undefined,
      at: 100,
    });
  });

  it("uses none of any timeout, and no place under a cap", async () => {
    const sleeps = [(_, { sleep }) => sleep(DAY), { timeout: 10 }];
    const sub = [parallel({ a: sleeps, b: sleeps }, { timeout: 10 }), { timeout: 10 }];
    const run = chain({ sub }).run({}, { timeout: 10, concurrency: 1 });
    expect(await timed(run)).toMatchObject({ error: undefined, at: DAY });
  });

  it("leaves no timer when its run is cancelled, or its node ends first", async () => {
    const run = chain({ a: (_, { sleep }) => sleep(DAY) })
      .run$({})
      .subscribe();
    await vi.advanceTimersByTimeAsync(1);
    run.unsubscribe();
    expect(vi.getTimerCount()).toBe(0);
    await timed(chain({ a: async (_, { sleep }) => void (sleep(DAY), await wait(1)) }).run({}));
    expect(Date.now()).toBe(2);
  });
});

describe("a notice", () => {
  const paid = (...values) => of(...values.map((value) => ({ name: "paid", value })));

  it("ends a wait for its name", async () => {
    const notices = noticeAt(DAY, "paid", 80);
    expect(await play(({ waitFor }) => waitFor("paid"), { notices })).toMatchObject({
      result: 80,
      at: DAY,
    });
  });

  it("may come early, and the oldest is taken first, once", async () => {
    const takes = async (_, { waitFor }) => ({ log: [await waitFor("paid")] });
    const graph = chain({ slow: () => wait(5), a: takes, b: takes });
    expect((await timed(graph.run({}, { notices: paid("1", "2", "3") }))).value.log).toEqual([
      "1",
      "2",
    ]);
  });

  it("stays with its step through a retry", async () => {
    expect(
      (await playTwice(({ waitFor }) => waitFor("paid"), { notices: paid(1, 2) })).result,
    ).toBe(1);
  });

  it("is only looked for with a timeout of 0", async () => {
    const look = ({ waitFor }) => waitFor("paid", { timeout: 0 }).catch(codeOf);
    const body = async (ctx) => [await look(ctx), await look(ctx)];
    expect(await play(body, { notices: paid(1) })).toMatchObject({ result: [1, "TIMEOUT"], at: 0 });
  });

  it("is dropped and reported if it does not fit, and the wait stays open", async () => {
    const report = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => report.mockRestore());
    const body = ({ waitFor }) => waitFor("paid", { schema: z.number() });
    expect((await play(body, { notices: paid("eighty", 80) })).result).toBe(80);
    expect(report.mock.calls).toMatchObject([[{ code: "INVALID_ANSWER", node: "a" }]]);
  });

  it("goes to one item of a fan-out, in order", async () => {
    const takes = async ({ item }, { waitFor }) => ({ log: [`${item}:${await waitFor("paid")}`] });
    const notices = timer(1, 1).pipe(map((value) => ({ name: "paid", value })));
    const { value } = await timed(fanOut(3, takes).run({}, { notices }));
    expect(value.log).toEqual(["a", "0:0", "1:1", "2:2", "j"]);
  });

  it("reaches each of many items in a subgraph, when all come at once and are the last", async () => {
    const takes = async (_, { waitFor }) => ({ total: await waitFor("paid") });
    const notices = new Subject();
    const run = chain({ sub: fanOut(200, takes) }).run({}, { notices });
    setTimeout(() => paid(...Array(200).fill(1)).subscribe(notices), 5);
    expect(await timed(run)).toMatchObject({ error: undefined, value: { total: 200 } });
  });

  it.each([
    ["there are no notices", {}],
    ["they have ended", { notices: EMPTY }],
    ["they end with another", { notices: noticeAt(5, "other", 1) }],
  ])("is not waited for in vain if %s", async (_, options) => {
    const { error } = await play(({ waitFor }) => waitFor("paid"), options);
    expect(error).toMatchObject({
      code: "UNANSWERED_INTERRUPT",
      message: expect.stringContaining('"paid"'),
    });
  });

  it("that cannot come lets work win a race, and gives up only after that has had its time", async () => {
    const racing = (ms) => (ctx) =>
      Promise.race([wait(ms).then(() => "work"), ctx.waitFor("stop")]);
    expect(await play(racing(100))).toMatchObject({ result: "work", at: 100 });
    expect((await play(racing(DAY))).error.code).toBe("UNANSWERED_INTERRUPT");
  });

  it("that has lost in a wrapper does not end the run while the node works on", async () => {
    const body = async (ctx) => {
      await Promise.race([(async () => await ctx.waitFor("paid"))(), ctx.sleep(10)]);
      await wait(100);
    };
    expect(await play(body)).toMatchObject({ error: undefined, at: 110 });
  });

  it("is listened for only while the run lasts", async () => {
    const notices = new Subject();
    await chain({ a: logs }).run({}, { notices });
    expect(notices.observed).toBe(false);
  });
});

describe("waits that are raced or combined", () => {
  it("settle in the same order in a retry", async () => {
    const body = ({ sleep, waitFor }) =>
      Promise.race([sleep(20).then(() => "slept"), waitFor("paid")]);
    expect(await playTwice(body, { notices: noticeAt(10, "paid", "paid") })).toMatchObject({
      result: "paid",
      at: 10,
    });
    expect((await playTwice(body, { notices: noticeAt(30, "paid", "paid") })).result).toBe("slept");
  });

  it("all end, side by side", async () => {
    const body = ({ sleep, waitFor, interrupt }) =>
      Promise.all([sleep(30), waitFor("paid"), interrupt()]);
    const options = { notices: noticeAt(20, "paid", 80), onInterrupt: () => timer(10), timeout: 5 };
    expect(await play(body, options)).toMatchObject({ result: [undefined, 80, 0], at: 30 });
  });

  it("leave the winner's node at work: its timeout runs", async () => {
    const body = async ({ sleep, waitFor }) => {
      await Promise.race([sleep(10), waitFor("paid")]);
      await wait(100);
    };
    expect(await play(body, {}, { timeout: 50 })).toMatchObject({
      error: { code: "TIMEOUT" },
      at: 60,
    });
  });

  it("leave it its place under a cap", async () => {
    const races = async (_, { sleep, waitFor }) => {
      await Promise.race([sleep(10), waitFor("paid")]);
      await wait(100);
    };
    expect(await timed(fanOut(2, races, { concurrency: 1 }).run({}))).toMatchObject({
      error: undefined,
      at: 210,
    });
  });

  it("may await the loser again", async () => {
    const body = async ({ sleep, waitFor }) => {
      const payment = waitFor("paid");
      await Promise.race([sleep(10), payment]);
      await wait(5);
      return await payment;
    };
    const seen = await play(body, { notices: noticeAt(DAY, "paid", 80) }, { timeout: 50 });
    expect(seen).toMatchObject({ result: 80, at: DAY });
  });

  it("let a loser take no notice", async () => {
    const body = async ({ sleep, waitFor }) => {
      await Promise.race([sleep(10), waitFor("paid")]);
      await wait(20);
      return waitFor("paid", { timeout: 0 });
    };
    expect((await play(body, { notices: noticeAt(20, "paid", 80) })).result).toBe(80);
  });

  it("let a loser's timeout pass unheard", async () => {
    const body = async ({ sleep, waitFor }) => {
      await Promise.race([sleep(10), waitFor("paid", { timeout: 20 })]);
      await sleep(30);
    };
    expect(await play(body)).toMatchObject({ error: undefined, at: 40 });
  });

  it("withdraw a question when its step ends", async () => {
    const answers$ = new Subject();
    const races = (_, { sleep, interrupt }) => Promise.race([sleep(10), interrupt()]);
    const looks = () => ({ log: [String(answers$.observed)] });
    const { onEvent, of } = recording();
    const run = chain({ races, looks }).run({}, { onInterrupt: () => answers$, onEvent });
    expect((await timed(run)).value.log).toEqual(["false"]);
    expect(of("interrupt")).toHaveLength(1);
  });
});

describe("bad input", () => {
  it.each([
    [({ sleep }) => sleep(-1), /sleep\(\).*-1/],
    [({ sleep }) => sleep(NaN), /sleep\(\)/],
    [({ sleep }) => sleep(Infinity), /sleep\(\)/],
    [({ sleep }) => sleep("5"), /sleep\(\)/],
    [({ sleep }) => sleep(new Date("soon")), /invalid Date/],
    [({ sleep }) => sleep(1, { timeout: 1 }), /timeout/],
    [({ waitFor }) => waitFor(""), /waitFor\(\).*name/],
    [({ waitFor }) => waitFor("n", { timeout: -1 }), /timeout/],
    [({ waitFor }) => waitFor("n", { schema: {} }), /schema/],
    [({ waitFor }) => waitFor("n", null), /waitFor\(\)/],
    [({ interrupt }) => interrupt("?", { key: 1 }), /key/],
    [({ interrupt }) => interrupt("?", { timout: 1 }), /timout/],
    [({ interrupt }) => [1, 2].map((n) => interrupt(n, { key: "k" })), /"k".*two different/],
  ])("%s is refused", async (body, message) => {
    const { error } = await play(body, { onInterrupt: () => NEVER });
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
    expect(error.message).toMatch(message);
  });

  it.each([
    ["are no Observable", [], "INVALID_OPTION"],
    ["give null", of(null), "INVALID_OPTION"],
    ["give no name", of({ value: 1 }), "INVALID_OPTION"],
    ["fail", throwError(() => new Error("down")), "INVALID_OPTION"],
    ["pile up", range(10_001).pipe(map(() => ({ name: "n" }))), "LIMIT_EXCEEDED"],
  ])("notices that %s end the run", async (_, notices, code) => {
    const { error } = await play(({ sleep }) => sleep(5), { notices });
    expect(error).toMatchObject({ code, message: expect.stringContaining("notices") });
  });
});

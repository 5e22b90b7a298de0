import { describe, expect, it } from "vitest";
import { GraphError } from "rxfabric";
import { reviveError } from "../../../src/durable/format/stored-error.js";
import { collect, failureOf, graphOf, setUp } from "../kit.js";

const throwing = (thrown) => ({
  a: () => {
    throw thrown;
  },
});

/** What another process reads of a thrown value, and the text of the journal. */
async function stored(thrown) {
  const { runs, elsewhere, store } = setUp("a", throwing(thrown));
  expect((await failureOf(runs.start({}, { runId: "r" }))).code).toBe("NODE_FAILED");
  const { status, error } = await elsewhere().get("r");
  expect(status).toBe("failed");
  return { error, cause: error.cause, text: (await store.read("r", 0)).join() };
}

class RateLimitError extends Error {
  status = 429;
  statusCode = 429;
  code = "rate_limit_exceeded";
  headers = { authorization: "secret" };
}

describe("a stored error", () => {
  it.each(["request_id", "requestID", "requestId"])("keeps its status, code and %s", async (id) => {
    const thrown = Object.assign(new RateLimitError("Slow down"), { [id]: "req_1" });
    const { cause, text } = await stored(thrown);
    expect(cause).not.toBeInstanceOf(GraphError);
    expect([cause.message, cause.stack]).toEqual(["Slow down", thrown.stack]);
    expect({ ...cause }).toEqual({
      status: 429,
      statusCode: 429,
      code: thrown.code,
      [id]: "req_1",
    });
    expect(text).not.toContain("secret");
  });

  it("keeps them in a retry's event", async () => {
    const a = [throwing(new RateLimitError()).a, { retry: { count: 1, delay: 0 } }];
    const { runs } = setUp("a", { a });
    await failureOf(runs.start({}, { runId: "r" }));
    const events = await collect(runs.events$("r"));
    expect(events.find(({ type }) => type === "node-retry").error.status).toBe(429);
  });

  it.each([
    new RangeError("a", { cause: new TypeError("b") }),
    Object.assign(new SyntaxError("a"), { name: "ParseError" }),
    Object.assign(new Error("a"), { name: "TypeError" }),
    new DOMException("a", "TimeoutError"),
    new AggregateError([new URIError("a"), "b"], "c"),
  ])("comes back in its built-in class: %s", async (thrown) => {
    const { cause } = await stored(thrown);
    const seen = (error) =>
      ["constructor", "name", "message", "code", "cause", "errors"].map((key) => error[key]);
    expect(seen(cause)).toStrictEqual(seen(thrown));
  });

  it.each([["text"], [""], [0], [NaN], [7n], [null], [undefined], [[1]], [{ a: { b: [null] } }]])(
    "comes back as itself: %s",
    async (thrown) => expect((await stored(thrown)).cause).toStrictEqual(thrown),
  );

  it("has no headers in its JSON or its message", async () => {
    const response = { status: 500, headers: { a: "secret" }, rawHeaders: ["secret"] };
    const { error, text } = await stored({ response, tries: [{ Authorization: "secret" }] });
    expect(error.cause).toEqual({ response: { status: 500 }, tries: [{}] });
    expect(error.message).toContain('{"response":{"status":500}');
    expect(text).not.toContain("secret");
  });

  it("keeps 4 kB of a larger object, and its status", async () => {
    const { cause, text } = await stored({ body: "x".repeat(1e6), status: 503 });
    expect(cause).toMatchObject({ status: 503, json: `{"body":"`.padEnd(4096, "x") });
    expect(text.length).toBeLessThan(10_000);
  });

  it("keeps the frames of a stack after a long message", async () => {
    const { cause } = await stored(new Error("x".repeat(1e6)));
    expect(cause.stack).toMatch(/^Error: x{10000}\n.*stored-errors\.test/);
  });

  it("of format 1 is a GraphError only if it has a code", () => {
    const cause = { name: "RangeError", message: "b" };
    const error = reviveError({ name: "GraphError", message: "a", code: "NODE_FAILED", cause });
    expect([error.constructor, error.cause.constructor]).toEqual([GraphError, RangeError]);
  });
});

it.each([
  [{ error: { message: "quota" } }, "quota"],
  [{ error: "quota", headers: {} }, "quota"],
  [Object.assign(Object.create(null), { reason: "quota" }), '{"reason":"quota"}'],
  [{ toString: () => "quota" }, "quota"],
])("a thrown object shows its words, in a plain run too: %#", async (thrown, words) => {
  const plain = await failureOf(graphOf("a", throwing(thrown)).run({}));
  expect(plain.message).toBe(`Node "a" failed: ${words}`);
  expect((await stored(thrown)).error.message).toBe(plain.message);
});

describe("a run ends although what was thrown", () => {
  const get = () => {
    throw new Error("no");
  };
  const keys = ["stack", "name", "message", "cause", "code", "status", "error", "toJSON"];
  const withGetters = (object) =>
    keys.reduce((all, key) => Object.defineProperty(all, key, { get, enumerable: true }), object);
  const cyclic = (object) => Object.assign(object, { cause: object, errors: [object, object] });
  let wide = {};
  for (let level = 0; level < 100; level++) wide = { a: wide, b: wide };

  it.each([
    ["is an error with getters that throw", () => withGetters(new Error())],
    ["is an object with getters that throw", () => withGetters({})],
    ["is a proxy that throws", () => new Proxy({}, { get, ownKeys: get })],
    ["is a cyclic error", () => cyclic(new AggregateError([]))],
    ["is a cyclic object", () => cyclic({})],
    ["unfolds without end", () => wide],
    ["is a symbol", () => Symbol("a")],
    ["has a code that cannot be stored", () => Object.assign(new Error(), { code: get })],
  ])("%s", async (_, make) => {
    const { error, text } = await stored(make());
    expect(error.code).toBe("NODE_FAILED");
    expect(text.length).toBeLessThan(50_000);
  });
});

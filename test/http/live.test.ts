import { replace } from "rxfabric";
import { connect } from "rxfabric/client";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { eventually, graphOf, onPort, say, scriptedReply, served, tap, watch } from "./kit.js";

const shows = (watcher, ...texts) => eventually(() => expect(watcher.texts).toEqual(texts));
const reaches = (watcher, status) => eventually(() => expect(watcher.now?.status).toBe(status));

function useFakeTime() {
  vi.useFakeTimers({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
  });
  onTestFinished(() => void vi.useRealTimers());
}

/** A reply that has come as far as "one two", on a real socket. */
async function inMidReply(nodeOptions?) {
  const reply = scriptedReply();
  const server = served(graphOf(reply.node, nodeOptions));
  const { url, drop } = await onPort(server.handler);
  const open = () => connect(url).thread("t");
  const chat = open();
  const page = watch(chat);
  await reaches(page, "idle");
  const runId = await chat.send(say("Count"));
  const tokens$ = await reply.attempt(0);
  tokens$.next("one");
  tokens$.next(" two");
  await shows(page, "Count", "one two");
  return { ...server, reply, drop, open, chat, page, runId, tokens$ };
}

describe("a reply over HTTP", () => {
  it("shows its text so far at once after a reload, then each word, and is never cancelled", async () => {
    const { open, page, tokens$, runs, runId, reply } = await inMidReply();
    page.leave();
    const reloaded = watch(open());
    await shows(reloaded, "Count", "one two");
    tokens$.next(" three");
    await shows(reloaded, "Count", "one two three");
    tokens$.next(" four");
    tokens$.complete();
    await reaches(reloaded, "done");
    const texts = reloaded.seen.map(({ state }) => state.messages[1].content);
    expect([...new Set(texts)]).toEqual(["one two", "one two three", "one two three four"]);
    expect((await runs.get(runId)).status).toBe("done");
    expect(reply.attempts).toHaveLength(1);
  });

  it("takes back the text of a failed attempt, for every client", async () => {
    const { open, page, tokens$, reply } = await inMidReply({ retry: { count: 1, delay: 0 } });
    const joined = watch(open());
    await shows(joined, "Count", "one two");
    tokens$.error(new Error("cut off"));
    const second$ = await reply.attempt(1);
    await shows(page, "Count");
    const late = watch(open());
    for (const token of ["one", " two", " three", " four"]) second$.next(token);
    second$.complete();
    for (const watcher of [page, joined, late]) {
      await reaches(watcher, "done");
      expect(watcher.texts).toEqual(["Count", "one two three four"]);
      for (const { state } of watcher.seen)
        expect("one two three four".startsWith(state.messages[1]?.content ?? "")).toBe(true);
    }
  });

  it("goes on after a dropped connection, with the identity of what is unchanged", async () => {
    const { chat, page, tokens$, drop } = await inMidReply();
    const connected = [];
    chat.connected$.subscribe((now) => connected.push(now));
    const [question] = page.now.state.messages;
    drop();
    tokens$.next(" three");
    await shows(page, "Count", "one two three");
    const { running } = page.now;
    tokens$.next(" four");
    await shows(page, "Count", "one two three four");
    expect(page.now.state.messages[0]).toBe(question);
    expect(page.now.running).toBe(running);
    expect(connected).toEqual([true, false, true]);
  });

  it("stops at a cancel, and keeps its text", async () => {
    const { chat, page } = await inMidReply();
    expect(await chat.cancel()).toBe(true);
    await reaches(page, "cancelled");
    expect(page.texts).toEqual(["Count", "one two"]);
    expect(await chat.cancel()).toBe(false);
  });
});

describe("the event stream", () => {
  async function reading(messages = 0) {
    const reply = scriptedReply();
    const server = served(graphOf(reply.node));
    const history = Array.from({ length: messages }, (_, at) => ({
      role: "user",
      content: `${at}`,
    }));
    await server.runs.thread("t").send({ messages: history });
    const tokens$ = await reply.attempt(0);
    tokens$.next("first");
    const response = await server.fetch("/threads/t?protocol=2");
    const reader = response.body.getReader();
    onTestFinished(() => reader.cancel());
    const read = async () => new TextDecoder().decode((await reader.read()).value);
    while (!(await read()).includes("first"));
    return { ...server, response, reader, read, tokens$ };
  }

  it("sends a token alone, however long the thread and the reply are", async () => {
    const { read, tokens$ } = await reading(1000);
    for (let count = 0; count < 200; count++) {
      tokens$.next(" word");
      expect(await read()).toBe(
        'data: {"at":["state","messages",1000,"content"],"patch":{"text":" word"}}\n\n',
      );
    }
  });

  it("queues nothing for a reader that has stopped, which then gets one patch", async () => {
    const { read, tokens$ } = await reading();
    for (let count = 0; count < 5000; count++) tokens$.next("x");
    await new Promise((resolve) => setTimeout(resolve));
    expect(await read()).toMatch(/^data: [^\n]*"x{5000}"\}\}\n\n$/);
  });

  it("tells proxies not to buffer, and sends a comment before Bun would drop a quiet stream", async () => {
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    const { response, read } = await reading();
    expect(Object.fromEntries(response.headers)).toEqual({
      "content-type": "text/event-stream",
      "cache-control": "no-store, no-transform",
      "x-accel-buffering": "no",
    });
    const next = read();
    await vi.advanceTimersByTimeAsync(5_000);
    expect(await next).toBe(":\n\n");
  });

  it("costs the store no more for many watchers than for one", async () => {
    const { fetch, storeCalls, tokens$ } = await reading();
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const responses = await Promise.all(
      Array.from({ length: 100 }, () => fetch("/threads/t?protocol=2")),
    );
    const before = storeCalls.length;
    const wires = responses.map(tap);
    tokens$.next("next");
    await eventually(() => expect(wires.every(({ text }) => text.includes("next"))).toBe(true));
    // The shared poll may come by meanwhile.
    expect(storeCalls.length - before).toBeLessThan(10);
  });

  it.each(["cancels the body", "aborts the request"])(
    "leaves nothing behind if its reader %s",
    async (how) => {
      useFakeTime();
      const { fetch, storeCalls } = served(graphOf(() => {}));
      const connection = new AbortController();
      const reader = (
        await fetch("/threads/t?protocol=2", { signal: connection.signal })
      ).body.getReader();
      await reader.read();
      await (how === "cancels the body" ? reader.cancel() : connection.abort());
      await vi.advanceTimersByTimeAsync(1000);
      const before = storeCalls.length;
      await vi.advanceTimersByTimeAsync(60_000);
      expect([storeCalls.length, vi.getTimerCount()]).toEqual([before, 0]);
    },
  );
});

describe("the client", () => {
  const echo = graphOf(() => ({ messages: { role: "assistant", content: "Hello" } }));

  it("gets values back as a store would", async () => {
    const data = {
      ...JSON.parse('{"__proto__":{"own":true}}'),
      ...{ at: new Date(7), big: 1n, none: undefined, nan: NaN, text: "a\r\n\ud83d" },
      ...{ map: new Map([[1, new Set([2])]]), bytes: Uint8Array.of(1), buffer: Buffer.from("hi") },
    };
    const server = served(
      graphOf(() => ({ data })),
      { expose: ["data"] },
    );
    const early = watch(server.client().thread("t"));
    await reaches(early, "idle");
    const { state } = await server.runs.outcome(await server.client().thread("t").send(say("Hi")));
    for (const watcher of [early, watch(server.client().thread("t"))]) {
      await reaches(watcher, "done");
      expect(watcher.now.state).toStrictEqual({ data: state.data });
    }
  });

  it("answers a question by its schema, and gives a notice once", async () => {
    const graph = graphOf(async (_, ctx) => ({
      data: [
        await ctx.waitFor("paid"),
        await ctx.interrupt("How many?", { key: "count", schema: z.number() }),
        await ctx.waitFor("paid", { timeout: 0 }).catch(({ code }) => code),
      ],
    }));
    const allow = ["read", "send", "answer", "notify"];
    const chat = served(graph, { allow, expose: ["data"] })
      .client()
      .thread("t");
    const page = watch(chat);
    await chat.send(say("Hi"));
    await eventually(() => expect(page.now.waits).toEqual([{ node: "reply", name: "paid" }]));
    for (const amount of [80, 81]) await chat.notify("paid", amount, { id: "payment" });
    await eventually(() =>
      expect(page.now.interrupts).toMatchObject([{ schema: { type: "number" } }]),
    );
    const [{ id }] = page.now.interrupts;
    await chat.answer({ [id]: "two" });
    await eventually(() => expect(page.now.interrupts[0].refused).toMatch(/number/));
    await chat.answer({ [id]: 2 });
    await reaches(page, "done");
    expect(page.now.state.data).toEqual([80, 2, "TIMEOUT"]);
    await chat.answer({ [id]: 2 });
    await expect(chat.answer({ [id]: 3 })).rejects.toMatchObject({ code: "RUN_ENDED" });
  });

  it("repeats a send whose response is lost, as one run and ahead of the next", async () => {
    const server = served(echo, { ifBusy: "enqueue" });
    const sent = [];
    async function fetch(url, init) {
      sent.push(JSON.parse(init.body).input.messages.content);
      const response = await server.fetch(url, init);
      return sent.length === 1 ? Promise.reject(new TypeError("lost")) : response;
    }
    const chat = connect("/", { fetch }).thread("t");
    const ids = await Promise.all([chat.send(say("first")), chat.send(say("second"))]);
    expect(sent).toEqual(["first", "first", "second"]);
    expect((await server.runs.list()).map(({ runId }) => runId)).toEqual(ids);
  });

  it("stops a run that it has only just sent, through any object for the thread", async () => {
    const server = served(graphOf(scriptedReply().node));
    async function fetch(url, init) {
      if (url.endsWith("send")) await new Promise(setImmediate);
      return server.fetch(url, init);
    }
    const client = connect("/", { fetch });
    const sent = client.thread("t").send(say("Hi"));
    expect(await client.thread("t").cancel()).toBe(true);
    expect((await server.runs.get(await sent)).status).toBe("cancelled");
  });

  it.each([
    [[undefined], /takes the address of serve/],
    [[{ url: "/api" }], /takes the address of serve/],
    [["/api", { header: {} }], /Did you mean "headers"/],
    [["/api", { credentials: true }], /credentials must be/],
  ])("refuses the arguments %j", (given, message) => {
    expect(() => connect(...given)).toThrow(message);
  });

  it("gives up on a server that stays away, and never repeats a cancel", async () => {
    useFakeTime();
    const fetch = vi.fn(async () => new Response("Bad gateway", { status: 502 }));
    const chat = connect("/", { fetch }).thread("t");
    await expect(chat.cancel()).rejects.toMatchObject({ code: "REQUEST_FAILED" });
    expect(fetch).toHaveBeenCalledTimes(1);
    const failure = chat.send(say("Hi")).catch((error) => error);
    await vi.advanceTimersByTimeAsync(10_000);
    expect((await failure).code).toBe("REQUEST_FAILED");
    expect(fetch).toHaveBeenCalledTimes(7);
  });

  it("takes a refusal as final, and asks for fresh headers each time", async () => {
    let token = "old";
    const server = served(echo, { authorize: ({ headers }) => headers.get("token") === "new" });
    const chat = connect("/", { fetch: server.fetch, headers: async () => ({ token }) }).thread(
      "t",
    );
    const refused = watch(chat);
    await expect(chat.send(say("Hi"))).rejects.toMatchObject({
      name: "GraphError",
      code: "FORBIDDEN",
    });
    await eventually(() => expect(refused.error?.code).toBe("FORBIDDEN"));
    token = "new";
    await reaches(watch(chat), "idle");
  });

  it.each(["", "?protocol=1", "?protocol=3"])(
    "fails, and shows nothing, if it is of another release and asks with %j",
    async (query) => {
      const server = served(echo);
      const fetch = (url, init) => server.fetch(url.replace(/\?.*/, query), init);
      const page = watch(connect("/", { fetch }).thread("t"));
      await eventually(() => expect(page.error?.code).toBe("INVALID_REQUEST"));
      expect(page.error.message).toMatch(/different releases.*Reload the page/);
      expect(page.seen).toEqual([]);
    },
  );

  it("follows changes at every level of a value that is nested 400 deep", async () => {
    const nested = (n, depth = 400) => (depth === 0 ? n : { n, inner: nested(n, depth - 1) });
    const { runs, client } = served(echo, { expose: ["data"] });
    await runs.thread("t").update({ data: nested(1) });
    const page = watch(client().thread("t"));
    await reaches(page, "idle");
    await runs.thread("t").update({ data: nested(2) });
    await eventually(() => expect(page.now.state.data).toEqual(nested(2)));
  });

  it("says so if the address is not that of serve()", async () => {
    const fetch = async () => new Response("<html>", { headers: { "content-type": "text/html" } });
    const page = watch(connect("/", { fetch }).thread("t"));
    await eventually(() => expect(page.error?.message).toMatch(/not from serve\(\)/));
  });

  it.each([
    ["goes silent", "", 46_000],
    ["sends a patch that does not fit", 'data: {"at":["none"],"patch":{"text":"x"}}\n\n', 1000],
    ["has trouble with its store", 'data: {"failure":{"code":"STORE_FAILED"}}\n\n', 1000],
  ])("connects again if the server %s", async (_, more, ms) => {
    useFakeTime();
    const texts = [`data: {"snapshot":{"n":1}}\n\n${more}`, 'data: {"snapshot":{"n":2}}\n\n'];
    const start = (stream) => stream.enqueue(new TextEncoder().encode(texts.shift()));
    const headers = { "content-type": "text/event-stream" };
    const fetch = async () => new Response(new ReadableStream({ start }), { headers });
    const page = watch(connect("/", { fetch }).thread("t"));
    await vi.advanceTimersByTimeAsync(ms);
    expect(page.seen).toEqual([{ n: 1 }, { n: 2 }]);
    page.leave();
    expect(vi.getTimerCount()).toBe(0);
  });

  it("shares one connection among a thread's subscribers, and opens none before them", async () => {
    const fetch = vi.fn(served(echo).fetch);
    const client = connect("/", { fetch });
    const chat = client.thread("t");
    expect(fetch).not.toHaveBeenCalled();
    await reaches(watch(chat), "idle");
    expect(client.thread("t")).toBe(chat);
    expect(watch(chat).now.status).toBe("idle");
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  it("refuses what JSON or a URL would change", async () => {
    const client = served(echo, { accept: ["data"] }).client();
    for (const data of [new Map(), replace(1), 1n])
      await expect(client.thread("t").send({ data })).rejects.toThrow(/can send only JSON/);
    for (const id of ["", "..", undefined]) expect(() => client.thread(id)).toThrow(/thread's id/);
  });
});

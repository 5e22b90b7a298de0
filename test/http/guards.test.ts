import { GraphBuilder, defineState, removeMessages, replace } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { eventually, graphOf, onPort, say, scriptedReply, served, tap, watch } from "./kit.js";

const EVERYTHING = ["read", "send", "cancel", "answer", "notify"];
const echo = graphOf(() => ({ messages: { role: "assistant", content: "Hello" } }));
const asking = graphOf(async (_, ctx) => ({
  data: await Promise.all(["size", "refund"].map((key) => ctx.interrupt(`${key}?`, { key }))),
}));
const BODIES = {
  send: { input: say("Hi") },
  answer: { answers: { id: true } },
  notify: { name: "paid" },
  cancel: {},
};
const FORBIDDEN = { status: 403, code: "FORBIDDEN" };

async function tryEveryRoute({ fetch, post }) {
  const read = await fetch("/threads/t?protocol=2");
  const answers = [{ status: read.status, ...(!read.ok && (await read.json())) }];
  for (const [action, body] of Object.entries(BODIES))
    answers.push(await post(`/threads/t/${action}`, body));
  return answers;
}

/** Starts a run of `asking`, and gives its questions' ids by key. */
async function ask({ runs }, threadId) {
  const runId = await runs.thread(threadId).send(say("Hi"));
  const { interrupts } = await runs.outcome(runId);
  return { runId, ...Object.fromEntries(interrupts.map(({ key, id }) => [key, id])) };
}

describe("authorize", () => {
  it.each([
    ["false", () => false, []],
    ["nothing", () => {}, []],
    ["a promise of false", async () => false, []],
    ["a throw", () => JSON.parse("private words"), ["FORBIDDEN"]],
    ["a rejection", () => Promise.reject(new Error("private words")), ["FORBIDDEN"]],
    ["a user", () => ({ id: 7 }), ["INVALID_OPTION"]],
    ["a Response", () => new Response("", { status: 401 }), ["INVALID_OPTION"]],
    ["bad metadata", () => ({ metadata: { user: 7 } }), ["INVALID_OPTION"]],
  ])("refuses on every route, before the store is touched, by %s", async (_, authorize, codes) => {
    const server = served(echo, { authorize, allow: EVERYTHING });
    const answers = await tryEveryRoute(server);
    expect(answers).toMatchObject(Array(5).fill(FORBIDDEN));
    expect(JSON.stringify(answers)).not.toContain("private");
    expect(server.storeCalls).toEqual([]);
    expect([...new Set(server.reported.map(({ code }) => code))]).toEqual(codes);
  });

  it("is told the request, the thread, the action, and the key or name", async () => {
    const asked = [];
    const authorize = (request, { threadId, action, name }) =>
      asked.push([request.headers.get("x-user"), threadId, action, name].join(" ").trim()) > 0;
    const server = served(asking, { authorize, allow: EVERYTHING });
    const { size } = await ask(server, "a/b é");
    const bodies = {
      answer: { answers: { [size]: 1 } },
      notify: BODIES.notify,
      cancel: {},
      send: BODIES.send,
    };
    for (const [action, body] of Object.entries(bodies)) {
      const answer = await server.post(`/threads/a%2Fb%20%C3%A9/${action}`, body, {
        "x-user": "u",
      });
      expect(answer.status).toBe(200);
    }
    expect(asked).toEqual(
      ["read", "answer size", "notify paid", "cancel", "send"].map((rest) => `u a/b é ${rest}`),
    );
  });

  it("is asked for each answer, and one no stores none of them", async () => {
    const server = served(asking, {
      authorize: (_, { name }) => name !== "refund",
      allow: EVERYTHING,
    });
    const { size, refund } = await ask(server, "t");
    const answer = (answers) => server.post("/threads/t/answer", { answers });
    expect(await answer({ [size]: 1, [refund]: true })).toMatchObject(FORBIDDEN);
    expect(server.storeCalls).not.toContain("post");
    expect(await answer({ [size]: 2 })).toEqual({ status: 200 });
  });

  it("is named in the log if it has read the body", async () => {
    const { post, reported } = served(echo, {
      authorize: async (request) => !!(await request.json()),
    });
    expect((await post("/threads/t/send", BODIES.send)).status).toBe(500);
    expect(reported.at(-1).message).toMatch(/has been read already. Neither authorize/);
  });

  it("labels the run with its metadata", async () => {
    const { post, runs } = served(echo, { authorize: () => ({ metadata: { user: "u7" } }) });
    const { runId } = await post("/threads/t/send", BODIES.send);
    expect(await runs.list({ metadata: { user: "u7" } })).toMatchObject([{ runId }]);
  });
});

describe("allow", () => {
  it("opens read, send and cancel by default", async () => {
    const answers = await tryEveryRoute(served(echo));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 403, 403, 200]);
  });

  it("closes the rest, whatever authorize would say", async () => {
    const server = served(echo, { allow: [] });
    expect(await tryEveryRoute(server)).toMatchObject(Array(5).fill(FORBIDDEN));
    expect(server.storeCalls).toEqual([]);
  });
});

describe("one thread's caller", () => {
  const options = { authorize: (_, { threadId }) => threadId === "mine", allow: EVERYTHING };

  it("cannot read, answer, notify or cancel another's run, whatever ids it sends", async () => {
    const server = served(asking, options);
    const [theirs] = [await ask(server, "theirs"), await ask(server, "mine")];
    const before = await server.runs.get(theirs.runId);
    const { runId } = theirs;
    const answers = { [theirs.refund]: true };

    expect((await server.fetch("/threads/theirs")).status).toBe(403);
    expect((await server.fetch("/threads/mine/../theirs")).status).toBe(403);
    expect((await server.fetch("/threads/mine%2F..%2Ftheirs")).status).toBe(403);
    const wire = tap(await server.fetch(`/threads/mine?protocol=2&threadId=theirs&runId=${runId}`));
    const absent = await server.post("/threads/mine/answer", { answers, runId: "no such run" });
    expect(absent).toMatchObject({ status: 409, code: "UNKNOWN_INTERRUPT" });
    expect(await server.post("/threads/mine/answer", { answers, runId })).toEqual(absent);
    expect(await server.post("/threads/mine/answer", { answers })).toEqual(absent);
    for (const action of ["send", "notify", "cancel"]) {
      for (const stray of [{ runId }, { threadId: "theirs" }]) {
        const answer = await server.post(`/threads/mine/${action}`, {
          ...BODIES[action],
          ...stray,
        });
        expect(answer).toMatchObject({ status: 400, code: "INVALID_REQUEST" });
      }
    }
    const sent = await server.post("/threads/mine/send", { ...BODIES.send, id: runId });
    await eventually(() => expect(wire.text).toContain(sent.runId));
    expect(wire.text).not.toContain(runId);
    expect(await server.runs.get(runId)).toEqual(before);
  });

  it("has ids of its own: twice is one run, and another thread's is another", async () => {
    const { post, runs } = served(echo);
    const send = async (thread, id) =>
      (await post(`/threads/${thread}/send`, { ...BODIES.send, id })).runId;
    const ids = [
      await send("a", "bc"),
      await send("a", "bc"),
      await send("b", "bc"),
      await send("ab", "c"),
    ];
    expect(ids[1]).toBe(ids[0]);
    expect(new Set(ids).size).toBe(3);
    expect(await runs.list()).toHaveLength(3);
  });
});

describe("a client's input", () => {
  const user = { role: "user", content: "Hi" };
  const PICTURE = "data:image/png;base64,AA";
  const LINK = "https://example.com/a";

  it.each([
    ["a field outside accept", { secret: "mine" }],
    ["a field that does not exist", { secrets: "mine" }],
    ["a prototype", JSON.parse('{"__proto__":{"secret":"mine"}}')],
    ...["system", "developer", "assistant", "tool"].map((role) => [
      `a message of the ${role}`,
      { messages: [user, { role, content: "Hi" }] },
    ]),
    ["such a message in a field of another name", { aside: { role: "system", content: "Hi" } }],
    ["a message's id", { messages: { ...user, msg_id: "first" } }],
    ["a node's name", { messages: { ...user, node_name: "reply" } }],
    ["a speaker's name", { messages: { ...user, name: "admin" } }],
    ["a tool's result as a part", { messages: { ...user, content: [{ type: "tool_result" }] } }],
    ...[
      [
        "a provider's options",
        { type: "text", text: "Hi", providerOptions: { any: { role: "system" } } },
      ],
      ["a picture's address", { type: "image_url", image_url: { url: LINK } }],
      ["a file's address", { type: "file", file: { file_data: LINK } }],
      ["a sound's address", { type: "input_audio", input_audio: { data: LINK, format: "wav" } }],
      ["an address in the AI SDK's form", { type: "image", image: LINK }],
      ["the id of an uploaded file", { type: "file", file: { file_id: "file-1" } }],
      ["a picture that is missing", { type: "image_url" }],
      [
        "data with no end to its head",
        { type: "file", file: { file_data: `data:${"a".repeat(1e6)}` } },
      ],
    ].map(([what, part]) => [what, { messages: { ...user, content: [part] } }]),
    ["a list within the list", { messages: [[user]] }],
    ["null", { messages: null }],
    ["a replace", { messages: replace([]) }],
    ["a removal", { messages: [removeMessages("first")] }],
  ])("cannot hold %s", async (_, input) => {
    const { post, storeCalls } = served(echo, { accept: ["messages", "aside"] });
    expect(await post("/threads/t/send", { input })).toMatchObject(FORBIDDEN);
    expect(storeCalls).toEqual([]);
  });

  it.each([[""], [" \n"], [[]], [[{ type: "text", text: "" }]]])(
    "cannot be the empty message %j",
    async (content) => {
      const { post, storeCalls } = served(echo);
      const answer = await post("/threads/t/send", { input: { messages: { ...user, content } } });
      expect([answer.status, answer.code, storeCalls]).toEqual([400, "INVALID_REQUEST", []]);
    },
  );

  it("cannot replace a field that it may add to", async () => {
    const { post, runs } = served(echo, { accept: ["log"] });
    await runs.thread("t").update({ log: ["kept"] });
    const answer = await post("/threads/t/send", { input: { log: replace([]) } });
    expect(answer).toMatchObject({ status: 400, code: "INVALID_UPDATE" });
    const { runId } = await post("/threads/t/send", { input: { log: ["added"] } });
    expect((await runs.outcome(runId)).state.log).toEqual(["kept", "added"]);
  });

  it("may hold its own text and pictures", async () => {
    const { post, runs } = served(echo);
    const content = [
      { type: "text", text: "See" },
      { type: "image_url", image_url: { url: PICTURE } },
      {
        type: "file",
        file: { file_data: "data:text/plain;charset=utf-8;base64,AA", filename: "a" },
      },
      { type: "input_audio", input_audio: { data: "AA", format: "wav" } },
    ];
    const { runId } = await post("/threads/t/send", {
      input: { messages: [user, { ...user, content }] },
    });
    expect((await runs.outcome(runId)).state.messages).toMatchObject([user, { content }, {}]);
  });

  it("cannot by default write a field named messages that is of another kind", async () => {
    const graph = new GraphBuilder(defineState({ messages: z.array(z.any()).default([]) }))
      .addNode("a", () => {})
      .setEntryPoint("a")
      .build();
    expect(await served(graph).post("/threads/t/send", { input: { messages: [] } })).toMatchObject(
      FORBIDDEN,
    );
  });
});

describe("a malformed request", () => {
  const json = { "content-type": "application/json" };
  const posting = (body, headers = json) => ({ method: "POST", headers, body });
  const withData = (text) => posting(`{"input":{"data":${text}}}`);
  const send = "/api/threads/t/send";

  it.each([
    ["bad JSON", send, posting('{"input":'), 400],
    ["no body", send, posting(undefined), 400],
    ["a list", send, posting("[]"), 400],
    ["no input", send, posting("{}"), 400],
    ["bytes that are not UTF-8", send, posting(Uint8Array.of(0x22, 0xff, 0x22)), 400],
    ["a form's content type", send, posting("{}", { "content-type": "text/plain" }), 415],
    ["a cancel with no content type", "/api/threads/t/cancel", { method: "POST" }, 415],
    ["a GET of send", send, {}, 405],
    ["a DELETE", "/api/threads/t", { method: "DELETE" }, 405],
    ["an unknown action", "/api/threads/t/constructor", posting("{}"), 404],
    ["a path beside the base", "/apithreads/t", {}, 404],
    ["too many bytes", send, withData(`"${"é".repeat(300_000)}"`), 413],
    ["too deep a body", send, withData("[".repeat(63) + "]".repeat(63)), 413],
    ["too many values", send, withData(`[${"[],".repeat(60_000)}0]`), 413],
    ["an empty id", "/api/threads/?protocol=2", {}, 400],
    ["a NUL in the id", "/api/threads/a%00b?protocol=2", {}, 400],
    ["a broken escape in the id", "/api/threads/%E0%A4%A?protocol=2", {}, 400],
    ["half a letter in the id", "/api/threads/%ED%A0%80?protocol=2", {}, 400],
    ["a long id", `/api/threads/${"a".repeat(513)}?protocol=2`, {}, 400],
    ["a turn's id that is no text", send, posting('{"input":{},"id":{}}'), 400],
    ["a notice with no name", "/api/threads/t/notify", posting('{"name":""}'), 400],
    ["answers that are a list", "/api/threads/t/answer", posting('{"answers":[]}'), 400],
  ])("gets a 4xx with a code, and never reaches the store: %s", async (_, path, init, status) => {
    const options = {
      basePath: "/api",
      accept: ["data"],
      allow: EVERYTHING,
      maxBodyBytes: 500_000,
    };
    const { fetch, storeCalls, reported } = served(echo, options);
    const response = await fetch(path, init);
    const code = status === 413 ? "LIMIT_EXCEEDED" : "INVALID_REQUEST";
    expect([response.status, await response.json()]).toEqual([
      status,
      { code, message: expect.any(String) },
    ]);
    expect(response.headers.has("allow")).toBe(status === 405);
    expect([...storeCalls, ...reported]).toEqual([]);
  });

  it("is not one for brackets within text, or for an id that only looks odd", async () => {
    const { post, runs } = served(echo);
    const text = `\\"${"[{,".repeat(50_000)}`;
    for (const id of ["__proto__", "'; drop table runs; --", "../x"]) {
      const { runId } = await post(`/threads/${encodeURIComponent(id)}/send`, { input: say(text) });
      await runs.outcome(runId);
      expect((await runs.thread(id).state()).messages[0].content).toBe(text);
    }
  });

  it.each([
    ["up to the limit", {}, true, 413, 9],
    ["not at all if it says how large it is", { "content-length": "9000000" }, true, 413, 0],
    ["not at all if it is not authorized", {}, false, 403, 0],
  ])("is read %s, though it has no end", async (_, headers, isWelcome, status, megabytes) => {
    let pulls = 0;
    const pull = (stream) => (pulls++, stream.enqueue(new Uint8Array(2 ** 20).fill(32)));
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    const { fetch } = served(echo, { authorize: () => isWelcome });
    const response = await fetch("/threads/t/send", {
      ...posting(body, { ...json, ...headers }),
      duplex: "half",
    });
    expect([response.status, pulls]).toEqual([status, megabytes]);
  });

  it("gets its refusal over a real socket too", async () => {
    const { url } = await onPort(served(echo, { maxBodyBytes: 1000 }).handler);
    const body = new Blob([" ".repeat(20_000)]).stream();
    const response = await fetch(`${url}/threads/t/send`, { ...posting(body), duplex: "half" });
    expect([response.status, (await response.json()).code]).toEqual([413, "LIMIT_EXCEEDED"]);
  });
});

describe("what a client learns", () => {
  it("has no hidden field, no instruction, and of a failure only the code", async () => {
    const instructions = ["system", "developer"].map((role) => ({ role, content: "hidden" }));
    const graph = graphOf(async function* () {
      yield {
        secret: "hidden-later",
        log: ["hidden"],
        messages: instructions,
        aside: instructions,
      };
      yield { messages: { role: "assistant", content: "shown" } };
      await eventually(() => expect(wire.text).toContain("shown"));
      throw new Error("hidden reason");
    });
    const server = served(graph, { expose: ["messages", "aside"] });
    await server.runs.thread("t").update({ messages: instructions });
    const wire = tap(await server.fetch("/threads/t?protocol=2"));
    const watcher = watch(server.client().thread("t"));
    await server.post("/threads/t/send", BODIES.send);
    await eventually(() => expect(watcher.now.status).toBe("failed"));
    const late = tap(await server.fetch("/threads/t?protocol=2"));
    await eventually(() => expect(late.text).toContain("NODE_FAILED"));
    expect(watcher.now.error).toEqual({ code: "NODE_FAILED" });
    expect(wire.text + late.text).not.toMatch(/hidden|secret|log|system|developer|\.ts/);
  });

  it("has only the code of the server's own trouble", async () => {
    const fail = () => Promise.reject(new Error("password=hidden"));
    const server = served(
      echo,
      {},
      { ...memoryStore(), create: fail, getThread: fail, readThread: fail, find: fail },
    );
    const answer = await server.post("/threads/t/send", BODIES.send);
    const wire = tap(await server.fetch("/threads/t?protocol=2"));
    await eventually(() => expect(wire.hasEnded).toBe(true));
    expect(answer.status).toBe(500);
    expect(wire.text).toContain(`{"failure":{"code":"${answer.code}"}}`);
    expect(JSON.stringify(answer) + wire.text).not.toContain("hidden");
    expect(server.reported.map(({ message }) => message).join()).toContain("password=hidden");
  });
});

describe("a send on a busy thread", () => {
  it.each([
    ["allow", { allow: ["read", "send"] }],
    ["authorize", { ifBusy: "switch", authorize: (_, { action }) => action !== "cancel" }],
  ])("waits its turn if %s does not let the client cancel", async (_, options) => {
    const server = served(asking, options);
    const first = await ask(server, "t");
    const second = await server.post("/threads/t/send", BODIES.send);
    expect((await server.runs.outcome(first.runId)).status).toBe("paused");
    expect((await server.runs.get(second.runId)).status).toBe("queued");
  });

  it.each([
    [undefined, 200, ["running", "queued"]],
    ["switch", 200, ["cancelled", "running"]],
    ["enqueue", 200, ["running", "queued"]],
    ["reject", 409, ["running"]],
  ])("follows ifBusy: %s", async (ifBusy, status, statuses) => {
    const reply = scriptedReply();
    const { post, runs } = served(graphOf(reply.node), { ifBusy });
    await post("/threads/t/send", BODIES.send);
    await reply.attempt(0);
    expect((await post("/threads/t/send", BODIES.send)).status).toBe(status);
    await eventually(async () =>
      expect((await runs.list()).map((run) => run.status)).toEqual(statuses),
    );
    for (const { runId } of (await runs.list()).reverse()) await runs.cancel(runId);
  });
});

describe("serve()", () => {
  const runs = durable(echo, { store: memoryStore() });
  const authorize = () => true;

  it.each([
    [{}, /authorize must be a function/],
    [{ authorize, expose: ["mesages"] }, /expose must be a list of some of "messages"/],
    [{ authorize, allow: ["delete"] }, /allow must be/],
    [{ authorize, allow: ["send"], ifBusy: "switch" }, /allow lacks "cancel"/],
    [{ authorize, basePath: "api" }, /basePath must be a path/],
  ])("refuses the options %j", (options, message) => {
    expect(() => serve(runs, options)).toThrow(message);
  });

  it("refuses a graph in place of its runs", () => {
    expect(() => serve(echo, { authorize })).toThrow(/takes the result of durable\(\)/);
  });
});

import { randomBytes } from "node:crypto";
import * as ai from "ai";
import { chatTransport } from "rxfabric/ai-client";
import { memoryStore } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { describe, expect, it } from "vitest";
import { encode } from "../../src/durable/format/codec.js";
import { simple } from "../agent/kit.js";
import { dataUrl, hashOf, showing, urlIn } from "../durable/journal/file-suite.js";
import { held } from "../durable/kit.js";
import { ALL, agUiClient, chatClient, puppet } from "./chat-kit.js";
import { eventually, graphOf, say, served, tap, watch } from "./kit.js";

const bytes = Buffer.concat([Buffer.from("\x89PNG\r\n", "latin1"), randomBytes(20_000)]);
const [base64, inline] = [bytes.toString("base64"), dataUrl(bytes, "image/png")];
const urlOf = (file, threadId = "t") => `/threads/${threadId}/files/${hashOf(file)}`;
const url = urlOf(bytes);
const hashAt = async (response) => hashOf(Buffer.from(await (await response).arrayBuffer()));
const quiet = graphOf(() => {});
const DATA = { accept: ["messages", "data"], expose: ["messages", "data"] };

/** A thread `t` that has had one turn. */
async function holding(input, options = {}) {
  const server = served(quiet, { ...DATA, ...options });
  await server.runs.start(input, { threadId: "t" });
  const send = async (input, threadId = "t") => {
    const answer = await server.post(`/threads/${threadId}/send`, { input });
    return answer.runId ? (await server.runs.outcome(answer.runId)).state : answer;
  };
  const shown = async (fetch = server.fetch, path = "/threads/t?protocol=2", init?) => {
    const wire = tap(await fetch(path, init));
    await eventually(() => expect(wire.text).toContain("\n\n"));
    return wire.text;
  };
  return { ...server, send, shown };
}

describe("a file over HTTP", () => {
  it("is a URL in patches and snapshots, and the node gets it whole", async () => {
    const photo = randomBytes(5_000_000);
    const graph = graphOf((state) => ({ data: urlIn(state) === dataUrl(photo) }));
    const { client, fetch } = served(graph, DATA);
    const [watcher, early] = [
      watch(client().thread("t")),
      tap(await fetch("/threads/t?protocol=2")),
    ];
    await eventually(() => expect(watcher.now.status).toBe("idle"));
    await client()
      .thread("t")
      .send(showing(dataUrl(photo)));
    await eventually(() => expect(watcher.now.status).toBe("done"));
    const late = tap(await fetch("/threads/t?protocol=2"));
    await eventually(() => expect(late.text).toContain(urlOf(photo)));

    expect([urlIn(watcher.now.state), watcher.now.state.data]).toEqual([urlOf(photo), true]);
    expect(early.text.length + late.text.length).toBeLessThan(5000);
    expect(await hashAt(fetch(urlOf(photo)))).toBe(hashOf(photo));
  }, 60_000);

  it("is known by its data URL, a type beside it, or how it begins", async () => {
    const plain = randomBytes(20_000);
    const files = {
      url: dataUrl(plain),
      png: base64,
      bytes: new Uint8Array(bytes),
      sdk: { mediaType: "text/csv", data: plain.toString("base64") },
      audio: { format: "mp3", data: plain },
      map: new Map([["one", inline]]),
    };
    const others = {
      genome: "ACGT".repeat(5000),
      vector: new Float32Array(5000),
      mask: new Uint8Array(20_000),
      prose: { mediaType: "text/plain", data: "some words ".repeat(2000) },
      icon: dataUrl(randomBytes(100)),
      text: inline,
    };
    const { client } = await holding({
      data: { files, others },
      messages: { role: "user", content: inline },
    });
    const watcher = watch(client().thread("t"));
    await eventually(() => expect(watcher.texts).toEqual([inline]));
    expect(watcher.now.state.data).toEqual({
      others,
      files: {
        url: urlOf(plain),
        png: url,
        bytes: url,
        sdk: { mediaType: "text/csv", data: urlOf(plain) },
        audio: { format: "mp3", data: urlOf(plain) },
        map: new Map([["one", url]]),
      },
    });
  });

  it("is served by a process that has shown nothing, and before its step commits", async () => {
    const { node, reached, release } = held();
    const graph = graphOf(async function* (state, ctx) {
      yield { data: inline };
      await node(state, ctx);
    });
    const store = memoryStore();
    const { runs, fetch } = served(graph, DATA, store);
    const runId = await runs.thread("t").send({});
    await reached;
    expect(await hashAt(fetch(url))).toBe(hashOf(bytes));
    release();
    await runs.outcome(runId);
    expect(await hashAt(served(graph, DATA, store).fetch(url))).toBe(hashOf(bytes));
  });

  it("is a URL in an input that waits its turn", async () => {
    const { node, reached, release } = held();
    const { client, fetch } = served(graphOf(node));
    const thread = client().thread("t");
    const watcher = watch(thread);
    await thread.send(say("First"));
    await reached;
    await thread.send(showing(inline));
    await eventually(() => expect(JSON.stringify(watcher.now.pending)).toContain(url));
    expect(await hashAt(fetch(url))).toBe(hashOf(bytes));
    release();
    await eventually(() => expect(urlIn(watcher.now.state, 1)).toBe(url));
    expect(JSON.stringify(watcher.seen)).not.toContain(base64);
  });

  it("is served from a log of format 2, which has it inline", async () => {
    const store = memoryStore();
    const entry = encode({ at: 1, log: "old", patch: { set: { data: inline } } });
    await store.writeThread("t", { expect: 0, entry: entry.replace(/^3/, "2") });
    const { fetch, runs } = served(quiet, DATA, store);
    expect(await hashAt(fetch(url))).toBe(hashOf(bytes));
    expect((await runs.start({}, { threadId: "t" })).state.data).toBe(inline);
  });

  it("is fetched without reading its thread again", async () => {
    const { shown, fetch, storeCalls } = await holding(showing(inline));
    await shown();
    storeCalls.length = 0;
    expect((await fetch(url)).status).toBe(200);
    expect(storeCalls).toEqual(["readFile"]);
  });

  it("needs leave to read, also to be posted back or confirmed", async () => {
    let mayRead = true;
    const authorize = (_, { action }) => action !== "read" || mayRead;
    const { fetch, send } = await holding(showing(inline), { authorize });
    const headers = { "if-none-match": (await fetch(url)).headers.get("etag") };
    expect((await fetch(url, { headers })).status).toBe(304);
    mayRead = false;
    expect((await fetch(url)).status).toBe(403);
    expect((await fetch(url, { headers })).status).toBe(403);
    expect((await send(showing(url))).status).toBe(403);
  });

  it.each([
    ["a hidden field", { secret: inline }],
    ["a system message", { messages: { ...showing(inline).messages, role: "system" } }],
  ])("is out of reach in %s", async (_, input) => {
    const { fetch, send, shown } = await holding(input);
    expect(await shown()).not.toContain(hashOf(bytes));
    expect((await fetch(url)).status).toBe(404);
    expect((await send(showing(url))).status).toBe(400);
  });

  it("is out of another thread's reach, and goes with its own", async () => {
    const { fetch, send, runs } = await holding(showing(inline));
    expect((await fetch(url)).status).toBe(200);
    expect((await fetch(urlOf(bytes, "other"))).status).toBe(404);
    expect((await send(showing(urlOf(bytes, "other")), "other")).status).toBe(400);
    expect((await send(showing(url), "other")).status).toBe(403);
    expect((await send({ data: url }, "other")).data).toBe(url);
    expect((await fetch("/threads/t/files/photo.png")).status).toBe(404);
    await runs.thread("t").delete();
    expect((await fetch(url)).status).toBe(404);
  });

  it.each([
    ["image/png", "image/png", "inline"],
    ["video/mp4", "video/mp4", "inline"],
    ["image/svg+xml", "image/svg+xml", "attachment"],
    ["application/pdf", "application/pdf", "attachment"],
    ["text/html", "application/octet-stream", "attachment"],
    ["application/xhtml+xml", "application/octet-stream", "attachment"],
    ["text/javascript", "application/octet-stream", "attachment"],
    ["image/png\r\nset-cookie: a=b", "application/octet-stream", "attachment"],
  ])("of the type %j is never a page", async (declared, type, disposition) => {
    const { fetch } = await holding({ data: dataUrl(bytes, declared) });
    expect(Object.fromEntries((await fetch(url)).headers)).toMatchObject({
      "content-type": type,
      "content-disposition": disposition,
      "content-security-policy": "sandbox; default-src 'none'",
      "x-content-type-options": "nosniff",
      "cache-control": "private, no-cache",
    });
  });

  it.each([
    ["bytes=0-1", 206, 0, 2],
    ["bytes=20000-", 206, 20_000],
    ["bytes=-5", 206, -5],
    ["bytes=5-99999", 206, 5],
    ["bytes=99999-", 200, 0],
  ])("is served in the range %s", async (range, status, ...slice) => {
    const { fetch } = await holding({ data: inline });
    const response = await fetch(url, { headers: { range } });
    expect([response.status, await hashAt(response)]).toEqual([
      status,
      hashOf(bytes.subarray(...slice)),
    ]);
  });

  it("has a URL that its page can reach", async () => {
    const { runs, shown } = await holding(showing(inline));
    const at = (options, headers = {}) => {
      const handler = serve(runs, { authorize: () => true, basePath: "/api", ...options });
      return shown(() =>
        handler(new Request("http://api.test/api/threads/t?protocol=2", { headers })),
      );
    };
    const elsewhere = { "sec-fetch-site": "same-site", "x-forwarded-proto": "https" };
    expect(await at({})).toContain(`"/api${url}"`);
    expect(await at({}, elsewhere)).toContain(`"https://api.test/api${url}"`);
    expect(await at({ publicUrl: "/v1/api" }, elsewhere)).toContain(`"/v1/api${url}"`);
    await expect(async () => at({ publicUrl: "api.test" })).rejects.toThrow("publicUrl");
  });
});

describe("a URL that is posted back", () => {
  it("becomes the file, in the form that its place wants", async () => {
    const { send } = await holding({ data: { photo: new Uint8Array(bytes) } });
    const content = [
      { type: "image_url", image_url: { url: `https://example.com/api${url}` } },
      { type: "input_audio", input_audio: { data: url, format: "wav" } },
      { type: "text", text: url },
    ];
    const state = await send({ messages: { role: "user", content }, data: { again: url } });
    expect(state.data).toStrictEqual({ again: new Uint8Array(bytes) });
    expect(state.messages[0].content).toEqual([
      { type: "image_url", image_url: { url: inline } },
      { type: "input_audio", input_audio: { data: base64, format: "wav" } },
      { type: "text", text: url },
    ]);
  });

  it("can answer a question that showed the file", async () => {
    const graph = graphOf(async (_, { interrupt }) => ({
      secret: await interrupt({ choices: [inline] }),
    }));
    const { runs, client } = served(graph, { allow: ALL });
    const { runId } = await runs.start({}, { threadId: "t" });
    const watcher = watch(client().thread("t"));
    await eventually(() => expect(watcher.now.interrupts[0].value.choices).toEqual([url]));
    const answers = { [watcher.now.interrupts[0].id]: url };
    await client().thread("t").answer(answers);
    await eventually(() => expect(watcher.now.status).toBe("done"));
    expect((await runs.get(runId)).state.secret).toBe(inline);
  });

  it("cannot make a short body huge", async () => {
    const { send } = await holding({ data: inline });
    expect(await send({ data: Array(5000).fill(url) })).toMatchObject({
      status: 413,
      code: "LIMIT_EXCEEDED",
    });
  });
});

describe("files in a chat", () => {
  const filesFor = ({ prompt }) =>
    prompt
      .flatMap(({ content }) => content)
      .filter(({ type }) => type === "file")
      .map(({ data }) => hashOf(Buffer.from(data, "base64")));
  const image = (photo) => ({
    type: "image",
    source: { type: "data", mimeType: "image/jpeg", value: photo.toString("base64") },
  });

  it("AG-UI goes on after three photos of 3 MB", async () => {
    const { graph, call } = puppet();
    const { fetch } = served(graph);
    const { say, texts, events } = agUiClient(fetch);
    const photos = [1, 2, 3].map(() => randomBytes(3_000_000));
    for (const [at, content] of [
      ...photos.map((one) => [image(one)]),
      "Which is best?",
    ].entries()) {
      const done = say(content);
      (await call(at)).end(`Reply ${at}`);
      await done;
    }
    expect(texts().at(-1)).toBe("Reply 3");
    expect(filesFor(await call(3))).toEqual(photos.map(hashOf));
    expect(JSON.stringify(events).length).toBeLessThan(20_000);

    const reloaded = agUiClient(fetch);
    await reloaded.client.runAgent();
    const [part] = reloaded.texts()[4];
    const source = { type: "url", mimeType: "image/jpeg", value: urlOf(photos[2]) };
    expect(part).toEqual({ type: "image", source });
    expect(await hashAt(fetch(source.value))).toBe(hashOf(photos[2]));
    const again = reloaded.say([part]);
    (await call(4)).end("The same");
    await again;
    expect(filesFor(await call(4)).at(-1)).toBe(hashOf(photos[2]));
  }, 120_000);

  it("useChat loads URLs, and regenerates a turn that has one", async () => {
    const { graph, call } = puppet();
    const { fetch } = served(graph, { allow: [...ALL, "rewind"] });
    const pdf = randomBytes(20_000);
    const files = [
      { type: "file", mediaType: "image/png", url: inline },
      { type: "file", mediaType: "application/pdf", url: dataUrl(pdf, "application/pdf") },
    ];
    const options = chatTransport("/", { fetch }).chatOptions;
    const sent = chatClient(ai, fetch, options).chat.sendMessage({ files });
    (await call(0)).end("Seen");
    await sent;

    const messages = await (await fetch("/chat/t")).json();
    expect(messages[0].parts).toEqual([
      { ...files[0], url },
      { ...files[1], url: urlOf(pdf) },
    ]);
    const again = chatClient(ai, fetch, { messages }).chat.regenerate();
    (await call(1)).end("Seen again");
    await again;
    expect((await call(1)).prompt).toEqual((await call(0)).prompt);
  });

  it.each([
    ["JSON", {}],
    ["content", { toModelOutput: ({ output }) => ({ type: "content", value: [output] }) }],
  ])("no route sends a model's file, or a tool's in %s", async (_, more) => {
    const shot = randomBytes(20_000).toString("base64");
    const result = { type: "image-data", mediaType: "image/png", data: shot };
    const { graph, call } = puppet({ tools: { shoot: simple(() => result, more) } });
    const { fetch } = served(graph);
    const wire = tap(await fetch("/threads/t?protocol=2"));
    const { chat, parts } = chatClient(ai, fetch);
    const sent = chat.sendMessage({ text: "Draw" });
    (await call(0)).end(["shoot"]);
    (await call(1)).add({ type: "file", mediaType: "image/png", data: bytes }).end("There");
    await sent;
    expect(JSON.stringify((await call(1)).prompt)).toContain(shot);

    const shotUrl = urlOf(Buffer.from(shot, "base64"));
    expect(parts()[0].output).toEqual({ ...result, data: shotUrl });
    expect(parts()[1]).toMatchObject({ type: "file", mediaType: "image/png", url });
    const agUi = agUiClient(fetch);
    await agUi.client.runAgent();
    const history = await (await fetch("/chat/t")).text();
    for (const text of [wire.text, history, JSON.stringify(agUi.events)]) {
      expect([text.includes(url), text.includes(shotUrl)]).toEqual([true, true]);
      expect(text).not.toMatch(/[\w+/]{1000}/);
    }
    expect((await fetch(shotUrl)).headers.get("content-type")).toBe("image/png");
  });
});

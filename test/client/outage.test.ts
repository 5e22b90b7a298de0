import * as ai from "ai";
import { chatTransport } from "rxfabric/ai-client";
import { connect } from "rxfabric/client";
import { describe, expect, it } from "vitest";
import { chatClient, puppet } from "../http/chat-kit.js";
import { eventually, graphOf, say, scriptedReply, served, watch } from "../http/kit.js";
import { network, useSkippableTime, useTab } from "./tab.js";

const quiet = graphOf(() => {});

async function page(graph, options?, through = (handler) => handler) {
  const skip = useSkippableTime();
  const server = served(graph, { ifBusy: "enqueue", ...options });
  const net = network(through(server.handler));
  const chat = connect("/", { fetch: net.fetch }).thread("t");
  const watcher = watch(chat);
  const [unsent, connected] = [[], []];
  chat.unsent$.subscribe((all) => unsent.push(all.map(({ input }) => input.messages.content)));
  chat.connected$.subscribe((now) => connected.push(now));
  await eventually(() => expect(watcher.now).toBeDefined());
  async function goDown() {
    net.goDown();
    await eventually(() => expect(connected.at(-1)).toBe(false));
  }
  return { ...server, skip, net, chat, watcher, unsent, connected, goDown };
}

describe("a send from a client that watches", () => {
  it("stays through a long outage, listed, and then goes once and in order", async () => {
    const { skip, net, chat, watcher, unsent, goDown, runs } = await page(quiet);
    await goDown();
    const sent = [chat.send(say("one"), { id: "1" }), chat.send(say("two"))];
    sent.push(chat.send(say("one"), { id: "1" }));
    await skip(600_000);
    expect(unsent).toEqual([[], ["one"], ["one", "two"]]);
    net.isDown = false;
    await skip(5000);
    const [one, two, again] = await Promise.all(sent);
    await eventually(() => expect(watcher.texts).toEqual(["one", "two"]));
    expect([again, (await runs.list()).map(({ runId }) => runId)]).toEqual([one, [one, two]]);
    expect(unsent.slice(3)).toEqual([["two"], []]);
  });

  it("is listed if it hangs, and not if it is quick", async () => {
    let held = Promise.resolve();
    const slowly = (handler) => async (request) => (await held, handler(request));
    const { skip, chat, unsent } = await page(quiet, {}, slowly);
    await chat.send(say("quick"));
    let release;
    held = new Promise((resolve) => (release = resolve));
    const sent = chat.send(say("slow"));
    await skip(1000);
    release();
    await sent;
    expect(unsent).toEqual([[], ["slow"], []]);
  });

  it("is given up if it keeps failing on a server that is there, and lets the next go", async () => {
    const picky = (handler) => async (request) =>
      (await request.clone().text()).includes("bad")
        ? new Response("", { status: 500 })
        : handler(request);
    const { skip, chat, watcher, unsent } = await page(quiet, {}, picky);
    const failure = chat.send(say("bad")).catch(({ code }) => code);
    const next = chat.send(say("good"));
    await skip(20_000);
    expect(await failure).toBe("REQUEST_FAILED");
    await next;
    await eventually(() => expect(watcher.texts).toEqual(["good"]));
    expect(unsent.at(-1)).toEqual([]);
  });

  it("is given up soon after the client has stopped watching", async () => {
    const { skip, chat, watcher, goDown } = await page(quiet);
    await goDown();
    const failure = chat.send(say("one")).catch(({ code }) => code);
    await skip(60_000);
    watcher.leave();
    await skip(40_000);
    expect(await failure).toBe("REQUEST_FAILED");
  });

  it("does not take a cancel along to the end of the outage", async () => {
    const { skip, net, chat, goDown, runs } = await page(graphOf(scriptedReply().node));
    await goDown();
    const sent = chat.send(say("one"));
    const failure = chat.cancel().catch(({ code }) => code);
    await skip(60_000);
    expect(await failure).toBe("REQUEST_FAILED");
    net.isDown = false;
    await skip(5000);
    const runId = await sent;
    await eventually(async () => expect((await runs.get(runId)).status).toBe("running"));
  });
});

it("an answer outlasts an outage too", async () => {
  const asking = graphOf(async (_, ctx) => ({ data: await ctx.interrupt("Sure?") }));
  const options = { allow: ["read", "send", "answer"], expose: ["data"] };
  const { skip, net, chat, watcher, goDown } = await page(asking, options);
  await chat.send(say("Hi"));
  await eventually(() => expect(watcher.now.interrupts).toHaveLength(1));
  await goDown();
  const answered = chat.answer({ [watcher.now.interrupts[0].id]: "yes" });
  await skip(120_000);
  net.isDown = false;
  await skip(5000);
  await answered;
  await eventually(() => expect(watcher.now.state.data).toBe("yes"));
});

describe("a hidden tab", () => {
  it("keeps no stream, looks now and then, and is live again when it is shown", async () => {
    const tab = useTab();
    const reply = scriptedReply();
    const { skip, net, chat, watcher, connected } = await page(graphOf(reply.node));
    await chat.send(say("Count"));
    const tokens$ = await reply.attempt(0);
    tab.hide();
    await eventually(() => expect(net.streams.size).toBe(0));
    tokens$.next("one");
    await skip(15_000);
    await eventually(() => expect(watcher.texts).toEqual(["Count", "one"]));
    await eventually(() => expect(net.streams.size).toBe(0));
    tab.show();
    tokens$.next(" two");
    await eventually(() => expect(watcher.texts).toEqual(["Count", "one two"]));
    expect([net.streams.size, connected]).toEqual([1, [false, true]]);
  });

  it("gets the progress at once if it was opened in the background", async () => {
    useTab("hidden");
    const { net, watcher } = await page(quiet);
    expect(watcher.now.status).toBe("idle");
    await eventually(() => expect(net.streams.size).toBe(0));
  });
});

describe("chatTransport", () => {
  function chatPage() {
    const skip = useSkippableTime();
    const model = puppet();
    const { handler, runs } = served(model.graph);
    const net = network(handler);
    const client = chatClient(ai, undefined, chatTransport("/", { fetch: net.fetch }).chatOptions);
    const shows = (...parts) => eventually(() => expect(client.shown()).toEqual(parts));
    return { ...model, ...client, skip, net, runs, shows };
  }

  it("keeps a message through an outage of ten seconds, and sends it once", async () => {
    const { skip, net, chat, call, shows, runs } = chatPage();
    net.goDown();
    const done = chat.sendMessage({ text: "Hi" });
    await skip(10_000);
    expect(chat.status).toBe("submitted");
    net.isDown = false;
    await skip(5000);
    (await call(0)).end("Hello");
    await done;
    await shows("Hello");
    expect([chat.error, (await runs.list()).length]).toEqual([undefined, 1]);
  });

  it("never sends a message that was stopped during the outage", async () => {
    const { skip, net, chat, runs } = chatPage();
    net.goDown();
    void chat.sendMessage({ text: "Hi" });
    await skip(1000);
    await chat.stop();
    net.isDown = false;
    await skip(60_000);
    expect(await runs.list()).toEqual([]);
  });

  it.each(["is shown again", "stays hidden"])(
    "gives up a long reply's stream in a hidden tab, and has all of it if the tab %s",
    async (how) => {
      const tab = useTab();
      const { skip, net, chat, call, shows } = chatPage();
      void chat.sendMessage({ text: "Hi" });
      const reply = (await call(0)).say("one");
      await shows("one");
      tab.hide();
      await skip(11_000);
      await eventually(() => expect(net.streams.size).toBe(0));
      reply.say(" two");
      expect(chat.status).toBe("streaming");
      if (how === "is shown again") {
        tab.show();
        await shows("one two");
      }
      reply.end();
      await skip(15_000);
      await shows("one two");
      await eventually(() => expect(chat.status).toBe("ready"));
      expect([chat.messages.length, chat.error]).toEqual([2, undefined]);
    },
  );
});

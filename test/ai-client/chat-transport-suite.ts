import * as ai from "ai";
import { chatTransport } from "rxfabric/ai-client";
import { serve } from "rxfabric/http";
import { describe, expect, it } from "vitest";
import { ALL, chatClient, puppet } from "../http/chat-kit.js";
import { eventually, onPort, served } from "../http/kit.js";

export function chatTransportSuite(version) {
  async function setUp(options = {}) {
    const model = puppet(options);
    const { runs } = served(model.graph);
    const posted = [];
    // Each request meets another server, which remembers nothing of the ones before.
    const { url, drop } = await onPort(async (request) => {
      if (request.method === "POST") posted.push(await request.clone().json());
      const authorize = ({ headers }) => headers.get("authorization") === "Bearer 1";
      return serve(runs, { authorize, allow: ALL })(request);
    });
    const transport = chatTransport(url, { headers: () => ({ authorization: "Bearer 1" }) });
    const open = (more = transport.chatOptions) => {
      const client = chatClient(ai, undefined, more);
      const shows = (...parts) => eventually(() => expect(client.shown()).toEqual(parts));
      const rests = () => eventually(() => expect(client.chat.status).toBe("ready"));
      return { ...client, shows, rests };
    };
    const statuses = async () => (await runs.list()).map(({ status }) => status);
    return { ...model, runs, posted, drop, transport, open, statuses };
  }

  describe("chatTransport", () => {
    it("posts only what is new, and each answer at once", async () => {
      const { open, call, posted, ran } = await setUp({ toolConcurrency: 1 });
      const { chat, decide, shows } = open();
      const first = chat.sendMessage({ text: "One" });
      (await call(0)).end("Yes?");
      await first;
      const second = chat.sendMessage({ text: "Two" });
      (await call(1)).say("A long text").end(["refund", "time"]);
      await second;
      await decide(true);
      (await call(2)).end("Done");
      await shows(
        "A long text",
        "tool-refund output-available",
        "tool-time output-available",
        "Done",
      );
      expect(ran).toHaveLength(2);
      expect(posted.map(({ messages }) => messages.length)).toEqual([1, 1, 1]);
      expect(JSON.stringify(posted[2])).not.toContain("A long text");
    });

    it("cancels the run at a stop, and never the message after it", async () => {
      const { open, call, transport, statuses } = await setUp();
      const { chat, shows } = open({ transport });
      void chat.sendMessage({ text: "One" });
      (await call(0)).say("Well");
      await shows("Well");
      await chat.stop();
      await eventually(async () => expect(await statuses()).toEqual(["cancelled"]));

      void chat.sendMessage({ text: "Two" });
      (await call(1)).say("Hm");
      await shows("Hm");
      await chat.stop();
      const done = chat.sendMessage({ text: "Three" });
      (await call(2)).end("Yes");
      await done;
      await shows("Yes");
      expect(await statuses()).toEqual(["cancelled", "cancelled", "done"]);
    });

    it("cancels a message that is stopped before the server has answered", async () => {
      const { runs } = await setUp();
      const handler = serve(runs, { authorize: () => true });
      let letThrough;
      const fetch = async (url, init) => {
        if (url.endsWith("/chat")) await new Promise((resolve) => (letThrough = resolve));
        return handler(new Request(`http://localhost${url}`, init));
      };
      const { chat } = chatClient(ai, undefined, chatTransport("/", { fetch }).chatOptions);
      void chat.sendMessage({ text: "Hi" });
      await eventually(() => expect(letThrough).toBeDefined());
      await chat.stop();
      letThrough();
      await eventually(async () =>
        expect(await runs.list()).toMatchObject([{ status: "cancelled" }]),
      );
    });

    it("loads a chat and resumes it, twice over, and cancels nothing", async () => {
      const { open, call, transport, runs, statuses } = await setUp();
      await runs.thread("t").send({ messages: { role: "user", content: "Hi" } });
      const reply = (await call(0)).say("one");
      const { chat, shows, rests } = open({
        ...transport.chatOptions,
        messages: await transport.history("t"),
      });
      void chat.resumeStream();
      reply.say(" two");
      await shows("one two");
      void chat.resumeStream();
      reply.say(" three");
      await shows("one two three");
      reply.end();
      await rests();
      expect([chat.messages.length, await statuses()]).toEqual([2, ["done"]]);
    });

    it("resumes a reply that ends between the loading and the resume", async () => {
      const { open, call, transport, runs } = await setUp();
      const runId = await runs.thread("t").send({ messages: { role: "user", content: "Hi" } });
      const reply = await call(0);
      const { chat, shown } = open({ transport, messages: await transport.history("t") });
      reply.end("All of it");
      await runs.outcome(runId);
      await chat.resumeStream();
      expect(shown()).toEqual(["All of it"]);
    });

    it.each(["goes on", "ends meanwhile"])(
      "mends a broken connection to a reply that %s",
      async (how) => {
        const { open, call, drop } = await setUp();
        const { chat, shows, rests } = open();
        void chat.sendMessage({ text: "Hi" });
        (await call(0)).end(["time"]);
        const reply = (await call(1)).say("one");
        await shows("tool-time output-available", "one");
        drop();
        reply.say(" two");
        if (how === "goes on") await shows("tool-time output-available", "one two");
        reply.end();
        await shows("tool-time output-available", "one two");
        await rests();
        expect([chat.messages.length, chat.error]).toEqual([2, undefined]);
      },
    );

    it("takes a failed attempt's text back", async () => {
      const { open, call, transport } = await setUp();
      // `ai` 7 can do so within the response.
      const { chat, shows, rests } = open(version === 7 ? { transport } : undefined);
      void chat.sendMessage({ text: "Hi" });
      const first = (await call(0)).say("one two");
      await shows("one two");
      first.fail();
      (await call(1)).say("uno").end();
      await shows("uno");
      await rests();
      expect([chat.messages.length, chat.error]).toEqual([2, undefined]);
    });

    it("gives a run's failure to the chat", async () => {
      const { open, call } = await setUp();
      const { chat } = open();
      const done = chat.sendMessage({ text: "Hi" });
      for (const at of [0, 1]) (await call(at)).fail();
      await done;
      expect(JSON.parse(chat.error.message).code).toBe("NODE_FAILED");
    });

    it("refuses bad options", () => {
      expect(() => chatTransport({ api: "/api" })).toThrow("takes the address of serve()");
      expect(() => chatTransport("/api", { header: {} })).toThrow('Did you mean "headers"?');
    });
  });
}

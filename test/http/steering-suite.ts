import * as ai from "ai";
import { chatTransport } from "rxfabric/ai-client";
import { describe, expect, it } from "vitest";
import { ALL, chatClient, puppet } from "./chat-kit.js";
import { eventually, served } from "./kit.js";

const briefly = ({ messages }) =>
  messages.map(({ parts }) =>
    parts.flatMap((part) => (part.type === "step-start" ? [] : (part.text ?? part.state))).join(),
  );

/** `useChat`, when a message is sent during a reply. */
export function steeringSuite() {
  function setUp(options = {}) {
    const model = puppet();
    const server = served(model.graph, options);
    async function open() {
      const transport = chatTransport("http://localhost/", { fetch: server.fetch });
      const messages = await transport.history("t");
      const client = chatClient(ai, undefined, { ...transport.chatOptions, messages });
      const shows = (...texts) => eventually(() => expect(briefly(client.chat)).toEqual(texts));
      return { ...client, shows };
    }
    const waits = (count = 1) =>
      eventually(async () =>
        expect(await server.runs.list({ status: "queued" })).toHaveLength(count),
      );
    async function approve() {
      const [{ runId }] = await server.runs.list({ status: "paused" });
      const [{ id }] = (await server.runs.get(runId)).interrupts;
      await server.runs.answer(runId, { [id]: { approved: true } });
    }
    return { ...model, ...server, open, waits, approve };
  }

  describe("a message during a reply", () => {
    it("lets that go on, and gets a reply of its own, as in the history", async () => {
      const { open, call, waits, runs } = setUp();
      const { chat, shows } = await open();
      const first = chat.sendMessage({ text: "One" });
      const reply = (await call(0)).say("Let");
      await shows("One", "Let");
      const second = chat.sendMessage({ text: "Two" });
      await waits();
      reply.say(" me").end(["time"]);
      (await call(1)).end("Noon");
      await Promise.all([first, second]);
      await shows("One", "Let me,output-available", "Two", "Noon");
      expect(briefly((await open()).chat)).toEqual(briefly(chat));
      expect((await runs.list()).map(({ joined }) => joined !== undefined)).toEqual([false, true]);
    });

    it("waits for a supervisor, also across a reload, and the refund is made once", async () => {
      const { open, call, waits, approve, ran } = setUp();
      const before = await open();
      const first = before.chat.sendMessage({ text: "Refund" });
      (await call(0)).end(["refund"]);
      await first;
      void before.chat.sendMessage({ text: "Thanks" });
      await waits();

      const after = await open();
      expect(after.chat.lastMessage).toMatchObject({ role: "user", metadata: { pending: true } });
      void after.chat.resumeStream();
      await eventually(() => expect(after.chat.status).toBe("submitted"));
      await approve();
      (await call(1)).end("Two days");
      for (const { shows } of [before, after])
        await shows("Refund", "output-available", "Thanks", "Two days");
      expect(ran).toHaveLength(1);
    });

    it.each(["is open", "comes later"])(
      "declines the client's own approval that %s",
      async (when) => {
        const { open, call, waits, ran } = setUp({ allow: ALL });
        const { chat, shows } = await open();
        const first = chat.sendMessage({ text: "Refund" });
        const reply = (await call(0)).say("Well");
        await shows("Refund", "Well");
        if (when === "is open") await (reply.end(["refund"]), first);
        void chat.sendMessage({ text: "No, wait" });
        if (when !== "is open") await waits().then(() => reply.end(["refund"]));

        const { prompt, end } = await call(1);
        expect(prompt.at(-2).content[0].output).toMatchObject({
          type: "execution-denied",
          reason: expect.stringContaining("new message"),
        });
        expect(prompt.at(-1).content[0].text).toBe("No, wait");
        end("Fine");
        await shows("Refund", "Well,output-denied", "No, wait", "Fine");
        expect(ran).toEqual([]);
      },
    );

    it("can be answered again, which keeps the work before it and cancels the reply in flight", async () => {
      const { open, call, waits, ran } = setUp({ allow: [...ALL, "rewind"] });
      const { chat, shows } = await open();
      void chat.sendMessage({ text: "One" });
      const reply = (await call(0)).say("Well");
      await shows("One", "Well");
      void chat.sendMessage({ text: "Two" });
      await waits();
      reply.end(["time"]);
      (await call(1)).say("Hm");
      await shows("One", "Well,output-available", "Two", "Hm");
      for (const [at, text] of [
        [2, "Noon"],
        [3, "Twelve"],
      ]) {
        const again = chat.regenerate();
        const { prompt, end } = await call(at);
        expect(prompt.map(({ role }) => role).join()).toBe("system,user,assistant,tool,user");
        end(text);
        await again;
        await shows("One", "Well,output-available", "Two", text);
      }
      expect(ran).toHaveLength(1);
    });

    it("is stopped with that reply", async () => {
      const { open, call, waits, runs } = setUp();
      const { chat, shows } = await open();
      void chat.sendMessage({ text: "One" });
      (await call(0)).say("Well");
      await shows("One", "Well");
      void chat.sendMessage({ text: "Two" });
      await waits();
      await chat.stop();
      await eventually(async () =>
        expect(await runs.list({ status: "cancelled" })).toHaveLength(2),
      );
      expect(briefly((await open()).chat)).toEqual(["One", "Well", "Two"]);
    });
  });
}

// Histories and results that outgrow the model.
import { removeMessages } from "rxfabric";
import { agent, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { scriptedModel } from "rxfabric/testing";
import { filter, firstValueFrom } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { ask, resultsOf, simple } from "./kit.js";
import { serving } from "./provider-kit.js";

const textIn = (request) => JSON.stringify(request.prompt);
export const isForSummary = (request) => textIn(request).includes("<conversation>");
const tooLong = () => new Error("prompt is too long: 210000 tokens > 200000 maximum");

/** A model that refuses prompts over a size. `summaries` and `replies` hold the requests that it took. */
function limited(size, reply = () => "Fine.") {
  const summaries = [];
  const replies = [];
  const model = scriptedModel((request) => {
    if (textIn(request).length > size) return tooLong();
    if (isForSummary(request)) return `Summary ${summaries.push(textIn(request))}.`;
    return reply(replies.push(textIn(request)));
  });
  return { model, summaries, replies };
}

/** Each message is about 100 tokens. */
const chat = (count) =>
  Array.from({ length: count }, (_, at) => ({
    role: at % 2 ? "assistant" : "user",
    content: `<${at}>`.padEnd(400, "."),
    msg_id: `m${at}`,
  }));

const next = ({ messages }, ...more) => ({
  messages: [...messages, ...more, ask("More").messages],
});

export function longSuite(packages) {
  const serve = serving(packages);

  describe("compaction", () => {
    it("shows the model a summary and the last messages, makes it once, and keeps the state whole", async () => {
      const { model, replies } = limited(Infinity);
      const small = limited(Infinity);
      const usages = [];
      const graph = agent({
        model,
        compact: { above: 1500, keep: 350, model: small.model },
        onUsage: (usage) => usages.push(usage.model),
      });
      const rule = { role: "system", content: "Speak French." };
      const first = await graph.run({ messages: [rule, ...chat(21)] });
      const second = await graph.run(next(first));

      expect(small.summaries).toHaveLength(1);
      expect(small.summaries[0]).toMatch(/<0>.*<17>/);
      expect(small.summaries[0]).not.toMatch(/<18>|French/);
      for (const seen of replies) {
        expect(seen).toMatch(/French.*Summary 1.*<18>.*<20>/);
        expect(seen).not.toMatch(/<17>/);
      }
      expect([second.messages.length, usages.length]).toEqual([25, 3]);
    });

    it.each([0, 150, 250, 450, 550])(
      "keeps or covers a round whole, with keep: %i",
      async (keep) => {
        const round = (count) => ["a", "b", "c"].map((id) => ({ look: { id: id + count } }));
        const { model, replies } = limited(Infinity, (count) =>
          count < 6 ? round(count) : "Done.",
        );
        const small = limited(Infinity);
        const tools = { look: simple(({ id }) => `saw ${id}`.padEnd(400, ".")) };
        await agent({ model, tools, compact: { above: 900, keep, model: small.model } }).run(ask());
        const idsIn = (text, pattern) => [...text.matchAll(pattern)].map(([, id]) => id);
        for (const text of [...small.summaries, ...replies])
          expect(idsIn(text, /saw (\w\d)/g)).toEqual(idsIn(text, /"id\\?":\\?"(\w\d)/g));
        expect(idsIn(small.summaries.join() + replies.at(-1), /saw (\w\d)/g)).toHaveLength(15);
        expect(small.summaries).not.toEqual([]);
      },
    );

    it("goes by the provider's own count", async () => {
      const small = limited(Infinity);
      const messages = chat(9);
      messages[7].usage = { inputTokens: 9000 };
      const compact = { above: 8000, keep: 2500, model: small.model };
      await agent({ model: scriptedModel("Fine."), compact }).run({ messages });
      expect(small.summaries).toEqual([expect.stringMatching(/<6>\.+\\n<\/conversation>/)]);
    });

    it.each([
      ["removed", removeMessages(["m2"])],
      ["edited", { role: "user", msg_id: "m2", content: "Redacted." }],
    ])("drops a summary when a message that it covers is %s", async (_, change) => {
      const { model, summaries, replies } = limited(Infinity);
      const graph = agent({ model, compact: { above: 1500 } });
      await graph.run(next(await graph.run({ messages: chat(21) }), change));
      expect(summaries[1]).toMatch(/<1>.*<3>/);
      expect(summaries[1]).not.toMatch(/<2>|Summary 1/);
      expect(replies[1]).toContain("Summary 2");
    });

    it.each([
      ["anthropic", { message: "prompt is too long: 210266 tokens > 200000 maximum" }],
      ["anthropic", { message: "input length and `max_tokens` exceed context limit: 9 + 2 > 10" }],
      ["openai", { message: "Too much.", code: "context_length_exceeded" }],
      ["openai", "Your input exceeds the context window of this model."],
      ["openai-compatible", { message: "This model's maximum context length is 8192 tokens." }],
      ["openai-compatible", { message: "the request exceeds the available context size" }],
    ])("begins by default when %s says %j", async (provider, body) => {
      const refusal = typeof body === "string" ? { error: body } : { status: 400, body };
      const { model, requests } = await serve(provider, refusal, { text: "Gist." }, { text: "Ok" });
      const { output } = await agent({ model }).run({ messages: chat(9) });
      expect(output).toBe("Ok");
      expect(JSON.stringify(requests[2])).toMatch(/Gist.*<8>/);
      expect(JSON.stringify(requests[2])).not.toContain("<0>");
    });

    it("does not begin with compact: false, or for another refusal", async () => {
      const { model } = limited(100);
      await expect(agent({ model, compact: false }).run({ messages: chat(9) })).rejects.toThrow(
        /too long/,
      );
      const other = await serve("anthropic", { status: 400 });
      await expect(agent({ model: other.model }).run({ messages: chat(9) })).rejects.toThrow(/400/);
      expect([model.requests.length, other.requests.length]).toEqual([1, 1]);
    });

    it("summarises in pieces what the summariser cannot take at once, and leaves nothing out", async () => {
      const { model, summaries, replies } = limited(3000);
      const messages = chat(101);
      messages[3].content = "x".repeat(20_000);
      await agent({ model }).run({ messages });
      const pieces = summaries.map(
        (one) => /<conversation>\\n(.*)\\n<\/conversation>/.exec(one)[1],
      );
      const all = pieces.join("") + replies[0];
      expect(messages.filter(({ content }) => !all.includes(content))).toEqual([]);
      summaries.slice(1).forEach((one, at) => expect(one).toContain(`Summary ${at + 1}.`));
    });

    it.each([new Error("Down."), ""])(
      "goes on with the whole history if the summary is %s, and tries again",
      async (failure) => {
        const { model, replies } = limited(Infinity);
        const compact = { above: 1500, model: scriptedModel(failure, "Gist.") };
        const graph = agent({ model, compact });
        const chunks = [];
        const onEvent = ({ chunk }) => chunk && chunks.push(chunk.status);
        await graph.run(next(await graph.run({ messages: chat(21) }, { onEvent })), { onEvent });
        expect(replies).toEqual([expect.stringContaining("<0>"), expect.stringContaining("Gist.")]);
        expect(chunks).toEqual(["started", "failed", "started", "done"]);
      },
    );

    it("fails the attempt if a summary that it needs fails, and pays for none twice", async () => {
      const small = scriptedModel(new Error("Down."), "Gist.");
      const { model } = limited(3000, (count) => (count === 1 ? new Error("Busy.") : "Fine."));
      const runs = durable(agent({ model, compact: { model: small } }), { store: memoryStore() });
      onTestFinished(() => runs.close());
      await expect(runs.start({ messages: chat(11) }, { runId: "r" })).rejects.toThrow(/Down/);
      await expect(runs.resume("r")).rejects.toThrow(/Busy/);
      const { state } = await runs.resume("r");
      expect([state.output, state.messages.length, small.requests.length]).toEqual([
        "Fine.",
        12,
        2,
      ]);
    });

    it("keeps the summary of a reply that is stopped", async () => {
      const small = limited(Infinity);
      const model = scriptedModel("word ".repeat(5000), "Fine.").paced(5);
      const graph = agent({ name: "helper", model, compact: { above: 1500, model: small.model } });
      const runs = durable(graph, { store: memoryStore() });
      onTestFinished(() => runs.close());
      const thread = runs.thread("t");
      await thread.send({ messages: chat(21) });
      await firstValueFrom(thread.progress$.pipe(filter(({ state }) => state.messages[21])));
      await thread.cancel();
      await runs.outcome(await thread.send(ask()));
      expect(small.summaries).toHaveLength(1);
      expect(textIn(model.requests[1])).toContain("Summary 1.");
    });

    it("fails the turn of a message that is too long by itself, and not the next", async () => {
      const graph = agent({ model: limited(3000).model });
      const huge = ask("x".repeat(9000));
      await expect(graph.run(huge)).rejects.toThrow(/too long/);
      expect((await graph.run(next({ messages: [huge.messages] }))).output).toBe("Fine.");
    });

    it("summarises a round of calls that is too long by itself", async () => {
      const { model, replies } = limited(3000, (count) => (count === 1 ? { big: {} } : "Fine."));
      const graph = agent({ model, tools: { big: simple(() => "x".repeat(9000)) } });
      expect((await graph.run(ask())).output).toBe("Fine.");
      expect(replies[1]).not.toMatch(/tool-call|tool-result/);
    });

    it("shares a summary in a team, but not past a member's prepare", async () => {
      const to = (name) => limited(3000, () => ({ [`transfer_to_${name}`]: {} }));
      const [one, two, three] = [to("two"), to("three"), limited(3000)];
      const prepare = (messages) => messages.filter(({ msg_id }) => msg_id !== "m1");
      await team({
        one: { model: one.model, handoffs: ["two"] },
        two: { model: two.model, handoffs: ["three"] },
        three: { model: three.model, prepare },
      }).run({ messages: chat(9) });
      expect([two.summaries, two.replies]).toEqual([[], [expect.stringContaining("Summary")]]);
      expect(three.summaries.join()).toMatch(/<0>.*<2>/);
      expect(three.model.requests.map(textIn).join()).not.toContain("<1>");
    });

    it.each([true, { above: 0 }, { above: 10, keep: 10 }, { kept: 1 }, { model: 1 }])(
      "refuses compact: %j",
      (compact) => {
        expect(() => agent({ model: "a/b", compact })).toThrow(/compact/);
      },
    );
  });

  describe("a large result", () => {
    const lastResult = ({ prompt }) => prompt.at(-1).content[0].output.value;
    const hintIn = (text) => JSON.parse(/read_long_result with (\{.*\})/.exec(text)?.[1] ?? "null");

    it("is shown by its ends, can be read to its end, and stays whole in the state", async () => {
      const whole = Array.from({ length: 700 }, (_, at) => `${at}😀`).join("");
      const pages = [];
      const model = scriptedModel({ big: {} }, (request) => {
        pages.push(lastResult(request));
        const hint = hintIn(pages.at(-1));
        return hint ? { read_long_result: hint } : "Read.";
      });
      const tools = { big: simple(() => whole) };
      const state = await agent({ model, tools, maxResultLength: 1001 }).run(ask());

      expect(pages.map((page) => page.split("\n")[0]).join("")).toBe(whole);
      expect(pages[0].endsWith(whole.slice(-400))).toBe(true);
      expect(pages.filter((page) => page.length > 1200 || !page.isWellFormed())).toEqual([]);
      expect(resultsOf(state)[0]).toBe(whole);
      const offered = model.requests.slice(0, 2).map(({ tools }) => tools.map(({ name }) => name));
      expect(offered).toEqual([["big"], ["big", "read_long_result"]]);
    });

    it("is one of over 100,000 characters by default, JSON too", async () => {
      const model = scriptedModel({ fits: {} }, { big: {} }, "Done.");
      const tools = {
        fits: simple(() => "x".repeat(100_000)),
        big: simple(() => ({ text: "x".repeat(100_000) })),
      };
      await agent({ model, tools }).run(ask());
      const [fits, big] = model.requests.slice(1).map(lastResult);
      expect([fits.length, hintIn(big).offset]).toEqual([100_000, 50_000]);
    });

    it("is read as prepare gives it, and a wrong id is an error", async () => {
      const read = vi.fn((request) => [
        { read_long_result: hintIn(lastResult(request)) },
        { read_long_result: { id: "none", offset: 0 } },
      ]);
      const model = scriptedModel({ big: {} }, read, "Done.");
      const prepare = (messages) =>
        messages.map((one) =>
          one.tool_name === "big" ? { ...one, content: "*".repeat(30) } : one,
        );
      const tools = { big: simple(() => "secret".repeat(5)) };
      const state = await agent({ model, tools, prepare, maxResultLength: 20 }).run(ask());
      expect(resultsOf(state).slice(1)).toEqual([
        "*".repeat(20),
        expect.stringMatching(/no result/),
      ]);
    });
  });
}

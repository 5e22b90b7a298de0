import { GraphBuilder, appendMessages, defineState } from "rxfabric";
import { agent } from "rxfabric/agent";
import { scriptedModel } from "rxfabric/testing";
import { firstValueFrom } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { simple } from "../agent/kit.js";
import { graphOf, say, served } from "./kit.js";

const look = (client) => firstValueFrom(client().thread("t").progress$);

describe("a graph that a node calls", () => {
  const judge = new GraphBuilder(
    defineState({ messages: appendMessages(), data: z.string().optional() }),
  )
    .addNode("judge", (_, ctx) => ctx.waitFor("never").then(() => {}))
    .setEntryPoint("judge")
    .build();
  const graph = graphOf(async ({ secret }, ctx) => {
    const messages = [
      { role: "system", content: "Be strict." },
      { role: "user", content: `Judge this: ${secret}` },
    ];
    await ctx.call("judge", judge, { messages, data: "the judge's own" });
  });
  async function callsWith(options) {
    const { runs, client } = served(graph, options);
    await runs.outcome(await runs.thread("t").send(say("Hi")));
    return (await look(client)).calls;
  }

  it.each([{}, { expose: ["messages", "data"] }])("shows no field with %j", async (options) => {
    expect(await callsWith(options)).toEqual([
      { id: expect.any(String), node: "reply", running: expect.any(Array), state: {} },
    ]);
  });

  it("shows the fields that expose names for calls, without system messages", async () => {
    const [{ state }] = await callsWith({ expose: ["calls.messages"] });
    expect(state).toEqual({ messages: [expect.objectContaining({ role: "user" })] });
    const [other] = await callsWith({ expose: ["messages", "calls.data"] });
    expect(other.state).toEqual({ data: "the judge's own" });
  });
});

describe("a client does not read", () => {
  it("a long error of a tool that the model has read on in", async () => {
    const error = `${"a ".repeat(30_000)}hunter2${" z".repeat(30_000)}`;
    const model = scriptedModel(
      { build: {} },
      ({ prompt }) => {
        const shown = prompt.at(-1).content[0].output.value;
        return { read_long_result: JSON.parse(/read_long_result with (\{.*\})/.exec(shown)[1]) };
      },
      "It failed.",
    );
    const tools = { build: simple(() => Promise.reject(new Error(error))) };
    const { runs, client } = served(agent({ model, tools }));
    await runs.outcome(await runs.thread("t").send(say("Build it.")));
    expect(JSON.stringify(model.requests[2].prompt).includes("hunter2")).toBe(true);
    expect(JSON.stringify(await look(client)).includes("hunter2")).toBe(false);
  });

  it("the id or the title of a thread that has its label, and that it may not read", async () => {
    const { runs, client } = served(
      graphOf(() => {}),
      {
        allow: ["read", "list"],
        authorize: (_, { threadId, action }) =>
          (action === "list" || threadId.startsWith("ann:")) && { metadata: { user: "ann" } },
      },
    );
    for (const id of ["ann:1", "review:1", "ann:2", "review:2", "review:3", "ann:3"]) {
      await runs.start(say("Hi"), { threadId: id, metadata: { user: "ann" } });
      await runs.thread(id).label({ title: id.startsWith("ann") ? "A chat" : "Likely fraud" });
    }
    const own = (await runs.threads()).filter(({ id }) => id.startsWith("ann:"));
    expect(await client().threads()).toEqual(own);
    expect(await client().threads({ limit: 2 })).toEqual(own.slice(0, 2));
    expect(await client().threads({ limit: 1, after: own[1] })).toEqual([own[2]]);
  });
});

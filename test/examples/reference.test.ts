import { execFile } from "node:child_process";
import { promisify } from "node:util";
import fc from "fast-check";
import { map, timer } from "rxjs";
import { describe, expect, test } from "vitest";
import { planOf } from "../../src/api/graph.js";
import { inVirtualTime } from "../engine/helpers.js";

const UUID = /[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}/g;

const user = (content) => ({ content, node_name: null, msg_id: "id", role: "user" });
const reply = (node_name, content = `Msg from node ${node_name}`) => ({
  content,
  node_name,
  msg_id: "id",
  role: "assistant",
  reasoning_content: null,
  tool_calls: null,
  usage: null,
});
const hello = user("hello");
const chatOf = (...nodes) => ["hello", ...nodes.map((node) => `Msg from node ${node}`)].join("\n");
const recap = (text) => reply("d", `I have received msgs: ${text}`);
const draw = (number) => reply("b", `Msg from node b, random num is ${number}`);
const [a, b, c, d] = ["a", "b", "c", "d"].map((node) => reply(node));
const firstDigest = `Default Input message: [${chatOf("a", "c", "b")}]`;
const secondDigest = `V2 Input message: [${chatOf("a", "f", "c2", "e", "b2")}]`;

const results = {
  sequence: { messages: [hello, a, b, c], marker: "node_c" },
  branch: { messages: [hello, a, b, c], marker: "node_c" },
  "join-all": { messages: [hello, a, c, b, recap(chatOf("a", "c", "b"))], marker: "node_d" },
  "join-any": {
    messages: [hello, a, b, recap(chatOf("a", "b")), c, recap(chatOf("a", "c"))],
    marker: "node_d",
  },
  condition: { messages: [hello, a, b, d], marker: "node_d", random_num: 23 },
  "self-loop": {
    messages: [hello, a, draw(95), draw(57), draw(17), c],
    marker: "node_c",
    random_num: 17,
  },
  "merge-strategy": {
    messages: [user(firstDigest), recap(firstDigest), user(secondDigest), recap(secondDigest)],
    marker: "node_d",
  },
  "state-filter": {
    messages: [user("task ... assigned to execution1"), reply("execution1", "execution1 done")],
  },
};

/** Compared as text, so that the order of keys counts. */
const asText = (state) => JSON.stringify(state, null, 2).replace(UUID, "id");

describe.each(Object.entries(results))("the %s example", (name, result) => {
  const load = () => import(`../../examples/reference/${name}.ts`);

  test("gives its result on every run, with fresh ids", async () => {
    const { graph, input } = await load();
    const states = await Promise.all([graph.run(input), graph.run(input), graph.run(input)]);
    for (const state of states) expect(asText(state)).toBe(asText(result));
    expect(new Set(JSON.stringify(states).match(UUID)).size).toBe(3 * result.messages.length);
  });

  test("gives it however long each step takes", async () => {
    const { graph, input } = await load();
    const property = fc.property(fc.infiniteStream(fc.nat(20)), (delays) => {
      const slowed = planOf(graph).nodes.map(({ name, body }) => [
        name,
        (state, ctx) => timer(delays.next().value).pipe(map(() => body(state, ctx))),
      ]);
      const { state } = inVirtualTime(graph.withNodes(Object.fromEntries(slowed)), input);
      expect(asText(state)).toBe(asText(result));
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });

  test("prints its Mermaid and its final state as a program", async () => {
    const { graph } = await load();
    const args = ["--import", "tsx", `examples/reference/${name}.ts`];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    expect(stdout.replace(UUID, "id")).toBe(`${graph.toMermaid()}\n${asText(result)}\n`);
  });
});

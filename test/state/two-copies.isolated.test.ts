import { expect, test, vi } from "vitest";
import * as z from "zod";

/** A program that uses both `import` and `require` has two copies of every module. */
async function loadCopy() {
  vi.resetModules();
  return { ...(await import("rxfabric")), ...(await import("rxfabric/durable")) };
}
const ours = await loadCopy();
const theirs = await loadCopy();

const graphOf = (copy, State, node) =>
  new copy.GraphBuilder(State).addNode("a", node).setEntryPoint("a").build();

test("an error is a GraphError to both copies", () => {
  expect(ours.GraphError).not.toBe(theirs.GraphError);
  expect(new theirs.GraphError("TIMEOUT", "late") instanceof ours.GraphError).toBe(true);
  expect(new ours.GraphError("TIMEOUT", "late") instanceof theirs.GraphError).toBe(true);
});

test("nothing else is a GraphError", () => {
  const error = new ours.GraphError("TIMEOUT", "late");
  const lookalikes = [{ ...error }, Object.assign(new Error(), error), ours.GraphError.prototype];
  for (const value of [...lookalikes, null, undefined, "GraphError", Object.create(null)]) {
    expect(value instanceof ours.GraphError).toBe(false);
  }
});

test("a subclass of GraphError has only its own instances", () => {
  class Late extends ours.GraphError {}
  class VeryLate extends Late {}
  const classes = [theirs.GraphError, ours.GraphError, Late, VeryLate];
  const matches = (Class) => classes.map((other) => new Class("TIMEOUT", "") instanceof other);
  expect(matches(theirs.GraphError)).toEqual([true, true, false, false]);
  expect(matches(Late)).toEqual([true, true, true, false]);
  expect(matches(VeryLate)).toEqual([true, true, true, true]);
});

test.each([
  ["fields", () => ours.defineState({ log: theirs.append(z.string()) })],
  ["state definition", () => theirs.defineState({ log: theirs.append(z.string()) })],
])("a bad write to the other copy's %s is reported as to this one's", async (_, define) => {
  const failure = (State) =>
    graphOf(ours, State, () => ({ log: ["a", 1] }))
      .run({})
      .catch(({ code, message }) => ({ code, message }));
  const expected = await failure(ours.defineState({ log: ours.append(z.string()) }));
  expect(expected.code).toBe("INVALID_UPDATE");
  expect(await failure(define())).toEqual(expected);
});

test("fields, directives, sends, subgraphs and durable runs mix", async () => {
  const State = theirs.defineState({
    messages: theirs.appendMessages(),
    log: ours.append(z.string()),
    list: theirs.reducer(z.array(z.any()), (draft, items) => [...draft, ...items]),
  });
  const child = graphOf(theirs, State, () => ({
    messages: [ours.extendMessage("m", "Hi"), theirs.extendMessage("m", "!")],
    list: [{ id: 1 }],
  }));
  const graph = new ours.GraphBuilder(State)
    .addNode("a", () => ({ log: theirs.replace(["a"]) }))
    .addNode("child", child)
    .addConditionEdge("a", () => [theirs.send("child", { log: ["sent"] })], {
      possibleTargets: ["child"],
    })
    .setEntryPoint("a")
    .build();
  const input = { log: ["gone"], list: [{ id: 0 }] };
  const expected = {
    messages: [{ content: "Hi!" }],
    log: ["a", "sent"],
    list: [{ id: 0 }, { id: 1 }],
  };
  expect(await graph.run(input)).toMatchObject(expected);

  const store = ours.memoryStore();
  const { runId } = await theirs.durable(graph, { store }).start(input);
  expect((await ours.durable(graph, { store }).resume(runId)).state).toMatchObject(expected);
});

test("a store's refusal keeps its code in the other copy's durable run", async () => {
  const graph = graphOf(ours, ours.defineState({}), async (_, { interrupt }) => interrupt("?"));
  const runs = ours.durable(graph, { store: theirs.memoryStore() });
  await runs.start({}, { threadId: "t" });
  await expect(runs.start({}, { threadId: "t" })).rejects.toMatchObject({ code: "THREAD_BUSY" });
});

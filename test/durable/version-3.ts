import { expect, it, onTestFinished } from "vitest";
import { durable } from "rxfabric/durable";
import { graph } from "./fixtures/v3-graph.js";
import { answering } from "./kit.js";
import { version2Contract } from "./version-2.js";

const textsOf = ({ messages }) => messages.map(({ content }) => content);

/** What must hold of a store that fixtures/make-v3.js has filled. `open` gives a copy of it. */
export function version3Contract(open) {
  version2Contract(open, ["intent", "unpark"]);

  async function setUp() {
    const calls = [];
    const context = () => (name) => void calls.push(name);
    const runs = durable(graph, { store: await open(), pollInterval: 5, context });
    onTestFinished(() => runs.close());
    return { runs, calls };
  }

  it.each([
    ["in doubt", "EFFECT_UNKNOWN", []],
    ["fallback", "invoice yes", []],
    ["won", "80 euros yes", []],
    ["routed", "route", ["router"]],
  ])("resumes the run %j to %j, and calls only %j", async (runId, line, expected) => {
    const { runs, calls } = await setUp();
    const { state } = await runs.resume(runId, answering(await runs.get(runId)));
    expect([state.log, calls]).toEqual([[line], expected]);
  });

  it("gives a turn that began from an earlier state of its thread", async () => {
    const { runs } = await setUp();
    const [{ runId }] = await runs.list({ threadId: "redone", order: "newest" });
    const expected = ["one", "reply 1", "again", "reply 3"];
    expect(textsOf((await runs.history(runId)).at(-1).state)).toEqual(expected);
    expect(textsOf(await runs.thread("redone").state())).toEqual(expected);
  });

  it("carries out a cancel that its owner did not live to, and then the next turn", async () => {
    const { runs } = await setUp();
    await expect(runs.resume("cancelling")).rejects.toMatchObject({ code: "ABORTED" });
    expect(textsOf((await runs.outcome("next")).state)).toEqual(["first", "second", "reply 2"]);
  });
}

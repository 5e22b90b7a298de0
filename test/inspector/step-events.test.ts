import { expect, it } from "vitest";
import { eventsOf } from "../../src/inspector/page/step-events.js";

it("ends a subgraph's step after those within it, and before the next, within one millisecond", () => {
  const step = (path, start) => ({ id: path, names: path.split("/"), start, end: 1 });
  const steps = [step("a", 0), step("a/b", 0), step("a/b/c", 1), step("next", 1)];
  const events = eventsOf({ steps, startedAt: 0, duration: 1, record: { status: "done" } });

  const ofSteps = events.filter(({ type }) => type.startsWith("node-"));
  expect(ofSteps.map(({ type, node }) => `${type} ${node}`)).toEqual([
    ...["node-start a", "node-start b", "node-start c"],
    ...["node-end c", "node-end b", "node-end a"],
    ...["node-start next", "node-end next"],
  ]);
});

import { expect, it } from "vitest";
import { graphOf, setUp } from "../kit.js";

it("pauseBefore: true stops before every node, in subgraphs too, and in any process", async () => {
  const { runs, elsewhere } = setUp("a>inner>z", { inner: graphOf("x") });
  const stops = [];

  let outcome = await runs.start({}, { runId: "r", pauseBefore: true });
  while (outcome.status === "paused") {
    stops.push(`${outcome.interrupts[0].node} after ${outcome.state.log.join("")}`);
    outcome = await elsewhere().resume("r");
  }

  expect(stops).toEqual(["a after ", "inner after a", "x after a", "z after ax"]);
});

it("a resume with no breakpoints lets such a run go to its end", async () => {
  const { runs } = setUp("a>b>c", {}, { pauseBefore: true });
  await runs.start({}, { runId: "r" });

  expect((await runs.resume("r", { pauseBefore: [] })).state.log).toEqual(["a", "b", "c"]);
});

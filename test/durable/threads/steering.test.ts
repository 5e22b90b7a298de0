import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { failureOf, held, logs, setUp, tempFolder } from "../kit.js";
import { steeringSuite } from "./steering-suite.js";

describe("in memory", () => steeringSuite(memoryStore));

describe("on SQLite", () =>
  steeringSuite(async () => {
    const store = await sqliteStore(join(tempFolder(), "runs.db"));
    onTestFinished(() => store.close());
    return store;
  }));

it("refuses an input once 1,000 wait, and takes all of those", async () => {
  const { node, reached, release } = held();
  const { runs } = setUp("a>b", { a: node, b: [logs, { steerable: true }] });
  const steer = () => runs.thread("t").send({ log: ["in"] }, { ifBusy: "steer" });
  const runId = await steer();
  await reached;
  for (let at = 0; at < 1000; at++) await steer();
  expect((await failureOf(steer())).code).toBe("LIMIT_EXCEEDED");
  release();
  expect((await runs.outcome(runId)).state.log).toHaveLength(1003);
  expect(await runs.list({ status: "done" })).toHaveLength(1001);
});

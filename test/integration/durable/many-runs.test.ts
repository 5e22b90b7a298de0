import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { sketch, tempFolder } from "../../durable/kit.js";
import { lockSuite } from "../../durable/client/lock-suite.js";
import { scheduleSuite } from "../../durable/client/schedule-suite.js";
import { release, versionSuite } from "../../durable/read/version-suite.js";

async function onSqlite() {
  const store = await sqliteStore(join(tempFolder(), "runs.db"));
  onTestFinished(() => store.close());
  return store;
}

describe.each([
  ["in memory", memoryStore],
  ["on SQLite", onSqlite],
])("%s", (_, open) => {
  lockSuite(open);
  versionSuite(open);
  scheduleSuite(open);
});

describe("bad options", () => {
  const of = (version) => release(version, "a");
  const refusal = (code, words) =>
    expect.objectContaining({ code, message: expect.stringContaining(words) });

  it.each([
    [of(2), { previous: [of("2")] }, 'previous: two graphs have the version "2"'],
    [of(2), { previous: [of(1), of(1)] }, 'previous: two graphs have the version "1"'],
    [of(2), { previous: [of(undefined), of(undefined)] }, "previous: two graphs have no version"],
    [
      of(undefined),
      { previous: [of(1)] },
      "previous: the graph that replaces them needs a version",
    ],
    [of(2), { previous: [sketch("a").build({ name: "x", version: 1 })] }, "the same name"],
    [of(2), { previous: [sketch("a")] }, "previous: item 0 must be the result of build()"],
    [of(2), { previous: of(1) }, "previous must be a list"],
    [of(2), { retain: 1000 }, "retain must be"],
    [of(2), { retain: { done: -1 } }, "retain: done must be milliseconds"],
    [of(2), { retain: { done: "30d" } }, "retain: done must be milliseconds"],
    [of(2), { retain: { canceled: 1 } }, 'Did you mean "cancelled"'],
  ])("of durable, case %#", (graph, options, words) => {
    expect(() => durable(graph, { store: memoryStore(), ...options })).toThrow(
      refusal("INVALID_OPTION", words),
    );
  });

  it.each(["", NaN, null, "a\0", "x".repeat(129)])("of build: the version %j", (version) => {
    expect(() => of(version)).toThrow(refusal("INVALID_GRAPH", "version must be"));
  });
});

import { describe, expect, it, onTestFinished } from "vitest";
import { durable } from "rxfabric/durable";
import { graph } from "../fixtures/v2-edits-graph.js";
import { openCopyOf } from "../fixture-store.js";
import { answering, entriesOf } from "../kit.js";
import { version2Contract } from "./version-2.js";

describe("a SQLite store of version 2", () => {
  version2Contract(() => openCopyOf("v2.db"));

  it("resumes a run whose writes are stored as patches", async () => {
    const store = await openCopyOf("v2-edits.db");
    const stored = entriesOf(await store.read("edits", 0)).filter(({ type }) => type === "step");
    expect(JSON.stringify(stored).match(/"patch":/g)).toHaveLength(4);

    const runs = durable(graph, { store });
    onTestFinished(() => runs.close());
    const { state } = await runs.resume("edits", answering(await runs.get("edits")));
    const rows = Array.from({ length: 100 }, (_, id) => ({ id, done: id === 1 || id === 2 }));
    expect(state).toEqual({ rows, byId: { ...rows }, text: `${"word ".repeat(500)}12` });
  });
});

import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { durable } from "rxfabric/durable";
import { expect, it } from "vitest";
import type { Store } from "../../src/durable/store/store.js";
import { message, times, turn } from "./contract.js";
import { graph } from "./fixtures/desk-graph.js";

export const fixture = (extension: "db" | "sql") =>
  gunzipSync(readFileSync(new URL(`./fixtures/schema-1.${extension}.gz`, import.meta.url)));

const STATUSES = [
  ...times(300, (i) => [`turn ${i + 1}`, "done"]),
  ["finished", "done"],
  ...["paused", "failed", "cancelled", "queued"].map((status) => [status, status]),
];

/** Every run of the fixture is there, and the store takes a write that needs a later schema. */
export async function expectMigrated(store: Store) {
  expect((await store.list({})).map(({ runId, status }) => [runId, status])).toEqual(STATUSES);
  expect(await store.readThread("long", 0)).toHaveLength(300);
  expect(
    await store.post("paused", message("x", { token: (await store.get("paused"))!.token })),
  ).toBe("ok");
}

/** What must hold of the fixture once `open` has migrated it. */
export function migratedContract(open: () => Promise<Store>) {
  const openRuns = async () => durable(graph, { store: await open() });

  it("opens whole", async () => {
    const store = await open();
    for (const record of await store.list({})) {
      expect(await store.read(record.runId, 0)).toHaveLength(record.length);
      expect(Object.keys(record)).toHaveLength(9);
    }
    await expectMigrated(store);
    const { state } = await durable(graph, { store }).get("finished");
    expect(state).toEqual({ said: ["hello", "réponse 1"], turns: 1 });
  });

  it("lists its threads by their runs' times", async () => {
    const store = await open();
    const [newest] = await store.list({ threadId: "long", order: "newest", limit: 1 });
    expect(await store.listThreads({ limit: 9 })).toEqual([
      {
        id: "held",
        metadata: {},
        status: "paused",
        updatedAt: (await store.get("paused"))!.createdAt,
      },
      { id: "long", metadata: {}, status: "done", updatedAt: newest!.updatedAt },
    ]);
  });

  it("has the queued run due on its queue", async () => {
    const store = await open();
    const due = await store.due({ queue: "jobs", now: 0, recover: true, limit: 9 });
    expect(due).toMatchObject([{ runId: "queued" }]);
  });

  it.each(["failed", "queued"])("resumes the %s run", async (runId) => {
    const { state } = await (await openRuns()).resume(runId);
    expect(state).toEqual({ said: ["hello", "réponse 1"], turns: 1 });
  });

  it("resumes the paused run, which holds its thread until then", async () => {
    const store = await open();
    const runs = durable(graph, { store });
    await store.create(turn("next", { threadId: "held" }), []);
    expect(await store.getThread("held")).toEqual({ length: 0, heldBy: "paused" });
    const [{ id }] = (await runs.get("paused")).interrupts;
    const { state } = await runs.resume("paused", { answers: { [id]: "yes" } });
    expect(state.said).toEqual(["ask", "yes"]);
    expect(await store.getThread("held")).toEqual({ length: 1, heldBy: "next" });
  });

  it("takes new turns on the long thread", async () => {
    for (const turns of [301, 302]) {
      const { state } = await (
        await openRuns()
      ).start({ said: [`${turns}`] }, { threadId: "long" });
      const said = times(turns, (i) => [`${i + 1}`, `réponse ${i + 1}`]).flat();
      expect(state).toEqual({ turns, said });
    }
  });
}

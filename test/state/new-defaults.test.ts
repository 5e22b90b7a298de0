import { expect, test } from "vitest";
import * as z from "zod";
import { durable, memoryStore } from "rxfabric/durable";
import { chain } from "./helpers.js";

const gained = { tag: z.string().default("new") };
const rowWith = (more) => z.object({ n: z.number(), ...more });
const length = z.string().transform((text) => text.length);

test.each([
  ["a Map", (more) => z.map(z.string(), rowWith(more)), (row) => new Map([["a", row]])],
  ["a Set", (more) => z.set(rowWith(more)), (row) => new Set([row])],
  ["a union", (more) => z.union([z.object({ s: z.string() }), rowWith(more)]), (row) => row],
  [
    "a union whose first option would strip it",
    (more) =>
      z.union([z.object({ n: z.number().max(0), other: z.number().default(1) }), rowWith(more)]),
    (row) => row,
  ],
  [
    "a union of lists",
    (more) => z.union([z.array(z.string()), z.array(rowWith(more))]),
    (row) => [row],
  ],
  [
    "a union with a transform",
    (more) =>
      z.union([
        z.object({ s: length, other: z.number().default(1) }),
        rowWith({ ...more, t: length.optional() }),
      ]),
    (row) => row,
  ],
])("a new default reaches into %s", async (_, schemaWith, holding) => {
  const store = memoryStore();
  const runsWith = (more) => durable(chain({ field: schemaWith(more) }).build(), { store });
  await runsWith({}).start({ field: holding({ n: 1 }) }, { runId: "r", threadId: "t" });
  const runs = runsWith(gained);
  const states = [
    (await runs.get("r")).state,
    (await runs.history("r")).at(-1).state,
    (await runs.start({}, { threadId: "t" })).state,
  ];
  for (const { field } of states) expect(field).toEqual(holding({ n: 1, tag: "new" }));
});

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { range } from "../expected.js";
import { importBuilt } from "../harness/build.js";

const z = await importBuilt("node_modules/zod/index.js");
const { GraphBuilder, defineState } = await importBuilt("dist/index.js");
const { postgresStore } = await importBuilt("dist/postgres.js");
const { sqliteStore } = await importBuilt("dist/sqlite.js");
export const { durable } = await importBuilt("dist/durable.js");

/** How many runs fill a store. `BENCH_RUNS` gives a quicker trial. */
export const RUNS = Number(process.env.BENCH_RUNS ?? 100_000);
const AT_ONCE = 200;

export const Order = defineState({
  note: z.string().default(""),
  asks: z.boolean().default(false),
});

export const orders = new GraphBuilder(Order)
  .addNode("take", async ({ asks }, ctx) => ({
    note: asks ? await ctx.interrupt("Go on?") : "taken",
  }))
  .addNode("ship", () => ({ note: "shipped" }))
  .addEdge("take", "ship")
  .setEntryPoint("take")
  .build({ name: "orders" });

export const openStore = ({ path, url, schema }) =>
  path ? sqliteStore(path) : postgresStore(url, { schema });

export async function repeatMany(count, make) {
  for (let made = 0; made < count; made += AT_ONCE)
    await Promise.all(range(Math.min(AT_ONCE, count - made)).map((_, at) => make(made + at)));
}

/** Calls `use` with a function that gives the place of a new store, for `openStore`. */
export async function withPlaces(kind, use) {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const servers = kind === "postgres" && (await import("../harness/servers.js"));
  const server = servers && (await servers.startPostgres());
  let places = 0;
  const newPlace = () =>
    server
      ? { url: server.url, schema: `store_${++places}` }
      : { path: join(folder, `${++places}.db`) };
  try {
    return await use(newPlace);
  } finally {
    if (server) await server.stop();
    rmSync(folder, { recursive: true });
  }
}

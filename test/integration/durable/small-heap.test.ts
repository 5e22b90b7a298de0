import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { bundleIn } from "../bundle.js";
import { startPostgres } from "../servers.js";

let folder, program, postgres;

beforeAll(async () => {
  mkdirSync(".tmp", { recursive: true });
  folder = mkdtempSync(resolve(".tmp", "small-heap-"));
  postgres = await startPostgres();
  program = await bundleIn(folder, join(import.meta.dirname, "small-heap-main.ts"));
});

afterAll(async () => {
  await postgres?.stop();
  rmSync(folder, { recursive: true });
});

/** What a job prints, or the signal that ended it. */
async function inHeap(megabytes, ...args) {
  const options = [`--max-old-space-size=${megabytes}`, program, ...args];
  const child = spawn(process.execPath, options, { stdio: ["ignore", "pipe", "inherit"] });
  const [printed, [, signal]] = await Promise.all([text(child.stdout), once(child, "close")]);
  return signal ?? JSON.parse(printed);
}

// What is kept in memory does not depend on the store, so Postgres has a fifth of the work in a smaller heap.
describe.each([
  ["SQLite", () => join(folder, "runs.db"), { heap: 512, users: 100, items: 500_000 }],
  ["Postgres", () => postgres.url, { heap: 160, users: 20, items: 100_000 }],
])("on %s, in a small heap,", (_, place, { heap, users, items }) => {
  it(`${users} users each send a photo of 5 MB, and leave`, async () => {
    expect(await inHeap(heap, "photos", place(), users)).toEqual({ replies: users });
  });

  it(`a stream that is killed after ${items} items is recovered, watched and cancelled`, async () => {
    expect(await inHeap(heap, "streamAndDie", place(), items)).toBe("SIGKILL");
    const { deltas, ...result } = await inHeap(heap, "recover", place());
    expect(result).toEqual({ status: "running", isCancelled: true });
    expect(deltas).toBeGreaterThan(items - 2000);
  }, 600_000);
});

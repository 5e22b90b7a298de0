// A process with a SQLite store open, which does as its parent says and answers when it is done.
import { cpSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { sqliteStore } from "rxfabric/sqlite";

const path = process.argv[2]!;
const store = await sqliteStore(path);
let acknowledged = 0;

const commands = {
  ...store,
  copyTo: (folder: string) => cpSync(dirname(path), folder, { recursive: true }),
  /** Leaves nothing that would hold the process open but the store. */
  leave: () => void setImmediate(() => process.disconnect()),
  /** Blocks the event loop for good, once it has answered. */
  block: () => void setImmediate(() => readSync(0, Buffer.alloc(1))),
  async keepAppending() {
    void (async () => {
      const entries = ["x".repeat(2000)];
      while (
        (await store.append("r", { expect: acknowledged, entries, status: "running" })) === "ok"
      ) {
        acknowledged++;
      }
    })();
  },
  acknowledged: () => acknowledged,
};

process.on("message", async ([name, ...args]) => process.send!([await commands[name](...args)]));
process.send!([]);

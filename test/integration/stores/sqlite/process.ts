// A process with a SQLite store open, which does as its parent says and answers when it is done.
import { cpSync, readSync } from "node:fs";
import { copyFile, readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";

const path = process.argv[2]!;
const store = await sqliteStore(path);
let acknowledged = 0;

const commands = {
  ...store,
  copyTo: (folder: string) => cpSync(dirname(path), folder, { recursive: true }),
  /** Copies all the files at once, again and again, while commits go on. */
  async keepCopyingTo(folder: string) {
    const names = await readdir(dirname(path));
    const copy = (name: string) => copyFile(join(dirname(path), name), join(folder, name));
    void (async () => {
      for (;;) await Promise.all(names.map(copy));
    })();
  },
  /** Dies with its write lock held, at the next commit. */
  dieInCommit() {
    const { exec } = Database.prototype;
    Database.prototype.exec = function (sql: string) {
      if (sql === "COMMIT") process.kill(process.pid, "SIGKILL");
      return exec.call(this, sql);
    };
  },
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

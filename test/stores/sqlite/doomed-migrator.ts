// A process that opens a SQLite store, and is killed just before the statement that has these words.
import Database from "libsql";
import { sqliteStore } from "rxfabric/sqlite";

const [path, words] = process.argv.slice(2) as [string, string];
const { exec } = Database.prototype;
Database.prototype.exec = function (script: string) {
  for (const statement of script.split(";").filter((text) => text.trim())) {
    if (statement.includes(words)) process.kill(process.pid, "SIGKILL");
    // With so small a cache, pages that are not yet committed reach the WAL.
    if (statement === "BEGIN IMMEDIATE") exec.call(this, "PRAGMA store.cache_size = 1");
    exec.call(this, statement);
  }
};
await sqliteStore(path);
if (words === "any write") process.kill(process.pid, "SIGKILL");

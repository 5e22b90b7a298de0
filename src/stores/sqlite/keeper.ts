// On POSIX systems a process loses all its locks on a file when it closes any descriptor of that
// file, as copying it does. The next process to open the store would then think itself alone: it
// would reset the WAL's index while we use it, delete the WAL on closing, and take us for dead.
// Nothing inside a process can prevent that. So a small child process, the keeper, holds the same
// locks for as long as this one lives. It never writes.
import { spawn, type ChildProcessWithoutNullStreams } from "node:child_process";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { basename, dirname } from "node:path";
import { createInterface } from "node:readline";
import type Libsql from "libsql";
import { messageOf, quote } from "../../shared/wording.js";
import { attach, HOLD_SIGN } from "./signs.js";

/**
 * Each line names a store and gives the SQL for each of its locks, or none to let go of them. The
 * input ends when the parent does. The keeper then kills itself, so that SQLite tidies nothing up
 * while others may be looking. Signals to the whole group are for the parent, which may linger.
 */
const PROGRAM = `
  const Database = require(process.argv[1]);
  const held = new Map();
  const die = () => process.kill(process.pid, "SIGKILL");
  process.title = "rxfabric-sqlite-keeper";
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"]) process.on(signal, () => {});
  process.stdout.on("error", die);
  require("node:readline").createInterface({ input: process.stdin }).on("close", die).on("line", (line) => {
    const [id, locks] = JSON.parse(line);
    for (const database of held.get(id) ?? []) {
      database.exec((database.inTransaction ? "ROLLBACK; " : "") + "DETACH file");
      database.close();
    }
    held.delete(id);
    let fault = "";
    for (const sql of locks) {
      const database = new Database(":memory:", { timeout: 30000 });
      try {
        database.exec(sql);
        held.set(id, [...(held.get(id) ?? []), database]);
      } catch (error) {
        fault = error.message;
      }
    }
    process.stdout.write(fault.replaceAll("\\n", " ") + "\\n");
  });`;

/** In WAL mode, a connection that has read once keeps the locks that say the file is in use. */
const HOLD_STORE = "SELECT count(*) FROM file.sqlite_schema";

/** How long a keeper with nothing to keep waits for the next store. */
const LINGER_MS = 1000;

/** The SQL for the locks of each open store, by the path of its sign. */
const wanted = new Map<string, string[]>();
let keeper: Keeper | undefined;

/** Resolves once a store's locks are safe, with the function that lets go of them. Never rejects. */
export async function keepLocks(
  Database: typeof Libsql,
  file: string,
  sign: string,
): Promise<() => Promise<void>> {
  // There, a lock belongs to the handle that took it.
  if (process.platform === "win32") return async () => {};
  const locks = [`${attach(file, "ro")}; ${HOLD_STORE}`, `${attach(sign, "ro")}; ${HOLD_SIGN}`];
  wanted.set(sign, locks);
  await ask(pathOf(Database), sign, locks);
  return async () => {
    wanted.delete(sign);
    await keeper?.ask(sign, []);
  };
}

/** For a process that is exiting, and cannot wait for an answer. */
export function killKeeper(): void {
  keeper?.kill();
}

/** Without a keeper the store still works, on the locks of this process alone. */
async function ask(libsql: string, sign: string, locks: readonly string[]): Promise<void> {
  let fault: string;
  try {
    keeper ??= new Keeper(libsql);
    fault = await keeper.ask(sign, locks);
  } catch (error) {
    fault = messageOf(error);
  }
  if (!fault) return;
  process.emitWarning(
    `No second process keeps the locks of the SQLite store in ${quote(dirname(sign))} (${fault}). ` +
      "Do not read or copy its files from this process while it is open: commits could be lost.",
    { code: "RXFABRIC_SQLITE_LOCKS" },
  );
}

/** One keeper serves all the stores of a process. It holds the process open only while it is asked. */
class Keeper {
  readonly #libsql: string;
  readonly #child: ChildProcessWithoutNullStreams;
  /** The requests that await an answer, oldest first. */
  readonly #waiting: ((fault: string) => void)[] = [];
  #hasAnswered = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(libsql: string) {
    this.#libsql = libsql;
    // In a packaged program, `execPath` is that program, which must not be started again.
    const node = /^(node|bun)/.test(basename(process.execPath)) ? process.execPath : "node";
    const env = { ...process.env, NODE_OPTIONS: "" };
    const child = spawn(node, ["-e", PROGRAM, libsql], { env });
    this.#child = child;
    child.on("error", (error) => this.#ended(error.message));
    child.on("close", (code, signal) => this.#ended(`it ended with ${signal ?? code}`));
    // A write to a keeper that has died fails, and "close" follows.
    child.stdin.on("error", () => {});
    child.stderr.resume();
    createInterface({ input: child.stdout }).on("line", (line) => this.#answered(line));
  }

  /** Gives what went wrong, or an empty text. */
  ask(sign: string, locks: readonly string[]): Promise<string> {
    clearTimeout(this.#idle);
    this.#holdOpen("ref");
    this.#child.stdin.write(`${JSON.stringify([sign, locks])}\n`);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  kill(): void {
    this.#child.kill("SIGKILL");
  }

  #answered(fault: string): void {
    this.#hasAnswered = true;
    this.#waiting.shift()?.(fault);
    if (this.#waiting.length > 0) return;
    this.#holdOpen("unref");
    if (wanted.size === 0) this.#idle = setTimeout(() => this.#dismiss(), LINGER_MS).unref();
  }

  #holdOpen(how: "ref" | "unref"): void {
    const { stdin, stdout, stderr } = this.#child;
    this.#child[how]();
    for (const pipe of [stdin, stdout, stderr]) (pipe as Partial<Socket>)[how]?.();
  }

  #dismiss(): void {
    if (keeper === this) keeper = undefined;
    this.#child.stdin.end();
  }

  /** One that worked and was killed is replaced. One that could not start would only fail again. */
  #ended(fault: string): void {
    for (const resolve of this.#waiting.splice(0)) resolve(fault);
    if (keeper !== this) return;
    keeper = undefined;
    if (!this.#hasAnswered) return;
    for (const [sign, locks] of wanted) void ask(this.#libsql, sign, locks);
  }
}

/** Where the driver was loaded from. If a test runner hides that, the keeper looks for it by name. */
function pathOf(Database: typeof Libsql): string {
  const modules = Object.values(createRequire(process.execPath).cache ?? {});
  return modules.find((module) => module?.exports === Database)?.filename ?? "libsql";
}

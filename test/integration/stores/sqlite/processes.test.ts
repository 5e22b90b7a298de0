import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import { commit, expired, idsOf, lease, newRun } from "../../../stores/contract.js";
import { tempFile } from "../../../stores/sqlite/kit.js";

const onPosix = it.skipIf(process.platform === "win32");
const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 30_000 });

let file: ReturnType<typeof tempFile>;
beforeEach(() => {
  file = tempFile();
});

async function startProcess(path = file.path, options = {}) {
  const script = new URL("./process.ts", import.meta.url);
  const child = fork(script, [path], { execArgv: ["--import", "tsx"], silent: true, ...options });
  const exited = once(child, "close");
  const kill = () => (child.kill("SIGKILL"), exited);
  onTestFinished(async () => void (await kill()));
  let stderr = "";
  child.stderr!.on("data", (text) => (stderr += text));
  const died = () => exited.then((how) => Promise.reject(new Error(`It died: ${how} ${stderr}`)));
  const answer = async () => (await Promise.race([once(child, "message"), died()]))[0][0];
  await answer();
  const ask = (...command: unknown[]) => (child.send(command), answer());
  return { child, exited, kill, ask, stderr: () => stderr };
}

/** A process that has the lease of the run "r" for an hour. */
async function startOwner(...args: Parameters<typeof startProcess>) {
  const owner = await startProcess(...args);
  await owner.ask("create", newRun("r", { graph: "g", lease: lease("first") }), []);
  return owner;
}

const rule = { now: 0, recover: true };
const due = async (store, more = {}) =>
  idsOf(await store.due({ graph: "g", limit: 9, ...rule, ...more }));
const claim = (store, more = {}) =>
  store.claim({ runIds: ["r"], lease: lease("second"), ...rule, ...more });
const expectLeaseHolds = async (store) =>
  expect([await due(store), await claim(store)]).toEqual([[], []]);
const files = () => fs.readdirSync(file.folder);

function keepersOf({ child }): number[] {
  const lines = String(execFileSync("ps", ["-A", "-o", "pid=,ppid=,args="])).split("\n");
  return lines
    .map((line) => line.trim().split(/\s+/))
    .filter(([, parent, name]) => parent === `${child.pid}` && name!.startsWith("rxfabric"))
    .map(([pid]) => Number(pid));
}

describe("a lease", () => {
  it("ends with its process, for those who recover", async () => {
    const owner = await startOwner();
    await owner.ask("create", newRun("q", { queue: "q", graph: "g", lease: lease("first") }), []);
    await owner.ask("create", newRun("old", { graph: "g", lease: expired("first") }), []);
    const store = await file.open();
    await store.create(newRun("mine", { graph: "g", lease: lease("second") }), []);
    expect([await due(store), await claim(store)]).toEqual([["old"], []]);

    await owner.kill();
    await eventually(() => due(store)).toEqual(["r", "old"]);
    expect(idsOf(await store.due({ queue: "q", limit: 9, ...rule }))).toEqual(["q"]);
    expect(await due(store, { recover: false })).toEqual([]);
    expect(await claim(store, { recover: false })).toEqual([]);
    expect(await claim(store)).toMatchObject([{ owner: "second", fence: 2, recoveries: 1 }]);
    expect(await claim(await file.open())).toEqual([]);
  });

  it("is free for a process that starts after the kill, which clears away what was left", async () => {
    await (await startOwner()).kill();
    const store = await file.open();
    await eventually(() => claim(store)).toHaveLength(1);
    await store.close();
    expect(files()).toEqual(["runs.db"]);
  });

  it("holds for a process that has copied the folder and is then blocked, but not in the copy", async () => {
    const owner = await startOwner();
    const backup = tempFile();
    await owner.ask("copyTo", backup.folder);
    await owner.ask("block");
    const store = await file.open();
    await expectLeaseHolds(store);
    expect(await due(await backup.open())).toEqual(["r"]);
    await owner.kill();
    await eventually(() => due(store)).toEqual(["r"]);
  });

  onPosix("holds for a frozen process, and for one that reaches the file by a link", async () => {
    const link = join(tempFile().folder, "link.db");
    const store = await file.open();
    fs.symlinkSync(file.path, link);
    const owner = await startOwner(link);
    await owner.ask("copyTo", tempFile().folder);
    owner.child.kill("SIGSTOP");
    await expectLeaseHolds(store);
  });

  it("holds for another store of this process, until that is closed", async () => {
    const first = await file.open();
    const second = await file.open();
    await first.create(newRun("r", { graph: "g", lease: lease("first") }), []);
    await expectLeaseHolds(second);
    await expectLeaseHolds(first);
    await first.close();
    expect(await due(second)).toEqual(["r"]);
  });

  onPosix("lasts its length if it is taken after the sign of life was deleted", async () => {
    const first = await file.open();
    fs.rmSync(
      join(
        file.folder,
        files().find((name) => name.includes("-alive-"))!,
      ),
    );
    await first.create(newRun("r", { graph: "g", lease: lease("first") }), []);
    await expectLeaseHolds(await file.open());
  });
});

describe("a copy of the files by the process that has them open", () => {
  it("costs no later commit, whoever opens and closes the store", async () => {
    const owner = await startOwner();
    await owner.ask("copyTo", tempFile().folder);
    await (await file.open()).close();
    const script = `const database = new (require("libsql"))(process.argv[1]);
      database.exec("SELECT count(*) FROM runs");
      database.close();`;
    execFileSync(process.execPath, ["-e", script, file.path]);
    expect(await owner.ask("append", "r", commit(0, ["later"]))).toBe("ok");
    await owner.kill();
    expect(await (await file.open()).read("r", 0)).toEqual(["later"]);
  });

  it("costs none when others come and go in the middle of commits", async () => {
    const owner = await startOwner();
    await owner.ask("keepAppending");
    const { folder } = tempFile();
    let acknowledged = 0;
    for (let round = 0; round < 10; round++) {
      await owner.ask("copyTo", folder);
      await (await sqliteStore(file.path)).close();
      await eventually(() => owner.ask("acknowledged")).toBeGreaterThan(acknowledged);
      acknowledged = await owner.ask("acknowledged");
    }
    await owner.kill();
    const store = await file.open();
    expect((await store.read("r", 0)).length).toBeGreaterThanOrEqual(acknowledged);
    expect(file.outsider().prepare("PRAGMA integrity_check").pluck().all()).toEqual(["ok"]);
  });

  it("costs none when it runs in the background while two processes write", async () => {
    const [copier, other] = await Promise.all([startOwner(), startProcess()]);
    await other.ask("create", newRun("other"), []);
    await copier.ask("keepCopyingTo", tempFile().folder);
    const appendMany = async (writer, runId: string) => {
      for (let length = 0; length < 150; length++) {
        expect(await writer.ask("append", runId, commit(length, ["x"]))).toBe("ok");
      }
    };
    await Promise.all([appendMany(copier, "r"), appendMany(other, "other")]);
    await Promise.all([copier.kill(), other.kill()]);
    expect(await (await file.open()).list({})).toMatchObject([{ length: 150 }, { length: 150 }]);
  });
});

it("goes on writing after another process has died in the middle of a commit", async () => {
  const store = await file.open();
  const owner = await startOwner();
  await owner.ask("dieInCommit");
  await expect(owner.ask("append", "r", commit(0, ["lost"]))).rejects.toThrow("It died");
  expect(await store.append("r", commit(0, ["next"]))).toBe("ok");
});

describe("the keeper of a process's locks", () => {
  it("lets a script end by itself, and leave one file even without `close`", async () => {
    const owner = await startOwner();
    await owner.ask("leave");
    expect(await owner.exited).toEqual([0, null]);
    // The system may free the keeper's locks a moment too late for SQLite to remove its empty files.
    const left = files().filter((name) => !/-(wal|shm)$/.test(name));
    expect(left).toEqual(["runs.db"]);
    expect(await due(await tempFile(fs.readFileSync(file.path)).open())).toEqual(["r"]);
  });

  onPosix("outlasts a SIGTERM, is replaced after a kill, and goes after `close`", async () => {
    const owner = await startOwner();
    const [first] = keepersOf(owner);
    process.kill(first!, "SIGTERM");
    const store = await file.open();
    await expectLeaseHolds(store);
    expect(keepersOf(owner)).toEqual([first]);

    process.kill(first!, "SIGKILL");
    await expectLeaseHolds(store);
    await eventually(() => keepersOf(owner).filter((pid) => pid !== first)).toHaveLength(1);
    await owner.ask("close");
    await eventually(() => keepersOf(owner)).toEqual([]);
  });

  onPosix("is done without, after a warning, where it cannot start", async () => {
    const noNode = `data:text/javascript,process.execPath = "/no/such/node"`;
    const owner = await startOwner(file.path, {
      execArgv: ["--import", "tsx", "--import", noNode],
    });
    await eventually(owner.stderr).toMatch(/RXFABRIC_SQLITE_LOCKS.*ENOENT/);
    const store = await file.open();
    await expectLeaseHolds(store);
    await owner.ask("close");
    expect(await due(store)).toEqual(["r"]);
  });
});

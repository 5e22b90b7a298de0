import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, vi } from "vitest";
import {
  child,
  commit,
  file,
  HOLDING,
  LAST_DATE,
  locked,
  newRun,
  tally,
  times,
  turn,
} from "../../../stores/contract";
import { MEMORIES, randomCalls, RUN_IDS, THREAD_IDS } from "../../../stores/contract/random-calls";
import { usePostgres } from "./kit";

const { execute, open, newPool, hold } = usePostgres();

const COUNT = 2;
const LIVE = "status IN ('queued', 'running', 'paused')";
const HOLDERS = `count(*) FILTER (WHERE NOT awaits_lock)`;

/** Each query finds what no moment may have. */
const FAULTS = Object.entries({
  "a lock over its count": `
    SELECT FROM rxfabric_runs WHERE ${LIVE} AND lock_key IS NOT NULL
    GROUP BY lock_key HAVING ${HOLDERS} > ${COUNT}`,
  "a run that waits for a free lock": `
    SELECT FROM rxfabric_runs WHERE ${LIVE} AND lock_key IS NOT NULL AND NOT awaits_turn
    GROUP BY lock_key HAVING ${HOLDERS} < least(count(*), ${COUNT})`,
  "a run that waits for a free thread": `
    SELECT FROM rxfabric_runs WHERE ${LIVE} GROUP BY thread_id HAVING bool_and(awaits_turn)`,
  "a run that waits and is due": `
    SELECT FROM rxfabric_runs WHERE (awaits_lock OR awaits_turn) AND due IS NOT NULL`,
  "a run that is spared for nobody": `
    SELECT FROM rxfabric_runs child WHERE spared
    AND NOT EXISTS (SELECT FROM rxfabric_runs WHERE run_id = child.parent AND ${LIVE})`,
  "a file or a reference without the other": `
    SELECT FROM rxfabric_files files FULL JOIN rxfabric_file_references named ON files.hash = named.hash
    WHERE files.hash IS NULL OR named.hash IS NULL`,
  "a label that is out of place": `
    SELECT thread_key, updated_at FROM rxfabric_thread_labels
    EXCEPT SELECT thread_key, updated_at FROM rxfabric_threads`,
})
  .map(([fault, sql]) => `SELECT '${fault}' AS fault WHERE EXISTS (${sql})`)
  .join(" UNION ALL ");

/** Gives each child a new id, as real ones have, and aims the calls on some ids at the latest children. */
function withNewChildren(calls) {
  let born = 0;
  return calls.map((call) =>
    JSON.parse(JSON.stringify(call), function (key, value) {
      if (key === "bytes") return new Uint8Array(Object.values(value));
      if (key === "children") return value.map((one) => ({ ...one, runId: `child ${born++}` }));
      const age = ["h", "i", "j"].indexOf(value);
      return age >= 0 && call[0] !== "create" ? `child ${born - 20 - age}` : value;
    }),
  );
}

it("keeps every rule, with no deadlock, when all kinds of write meet", async () => {
  const stores = [await open(), await open()];
  const watcher = newPool({ max: 1 });
  const calls = withNewChildren(randomCalls(2, 4000, [COUNT])).filter(
    ([method]) => method !== "deleteMemory",
  );
  const remembered = [];
  const faults = new Set();

  async function write(store) {
    for (let call; (call = calls.shift());) {
      const [method, ...args] = call;
      const outcome = await store[method](...args);
      if (method === "addToMemory" && outcome === "ok") remembered.push(args[0]);
      if (outcome === "ok") remembered.push(...args.flatMap((arg) => arg.memories ?? []));
    }
  }
  async function watch() {
    do {
      await sleep(10);
      for (const { fault } of (await watcher.query(FAULTS)).rows) faults.add(fault);
    } while (calls.length > 0);
  }
  await Promise.all([watch(), ...times(24, (i) => write(stores[i % 2]))]);
  await watch();
  expect([...faults]).toEqual([]);

  const [store] = stores;
  for (const memory of MEMORIES) {
    const entries = remembered.filter(({ key }) => key === memory.key).map(({ entry }) => entry);
    expect(tally((await store.readMemory(memory)).entries)).toEqual(tally(entries));
    await store.deleteMemory(memory);
  }
  for (const threadId of THREAD_IDS) await store.deleteThread(threadId);
  await Promise.all((await store.list({})).map(({ runId }) => store.delete(runId)));
  for (const table of ["entries", "thread_labels", "memory_entries", "files", "file_references"]) {
    expect(await execute(`SELECT FROM rxfabric_${table}`), table).toEqual([]);
  }
  // A write that met a deadlock would be sent again, so only the server knows of it.
  await Promise.all(stores.map((one) => one.close()));
  expect(await execute("SELECT FROM pg_stat_database WHERE deadlocks > 0")).toEqual([]);
});

describe("two writes that overlap", () => {
  const end = (runId: string) => (store) =>
    store.append(runId, commit(HOLDING, [], { status: "done" }));
  const create = (run) => (store) => store.create(run, []);
  const remove = (runId: string) => (store) => store.delete(runId);
  const sweep = (store) => store.sweep({ graph: "g", status: "done", before: LAST_DATE, limit: 9 });
  const [a, b, c, d] = [..."abcd"].map((runId) => create(locked(runId, COUNT)));
  const behindTurn = [create(turn("first")), create(locked("next", COUNT, { threadId: "t" }))];
  const withFile = (runId: string) => create(newRun(runId, { files: [file("x")] }));
  const family = [
    create(newRun("p", { children: [child("kid", { detached: true })] })),
    end("kid"),
  ];

  it.each([
    ["two runs ask for a lock's last place", [a], b, c],
    ["a run asks for a lock that is being freed", [a, b], end("a"), c],
    ["a lock's holders both end", [a, b, c, d], end("a"), remove("b")],
    [
      "a turn gets its thread while its lock is freed",
      [a, b, ...behindTurn],
      end("first"),
      end("a"),
    ],
    [
      "a turn's way is cleared by two deletions",
      [a, b, ...behindTurn],
      remove("first"),
      remove("a"),
    ],
    [
      "a file's last owner goes while it gains another",
      [withFile("x")],
      remove("x"),
      withFile("y"),
    ],
    ["a file's two owners go", [withFile("x"), withFile("y")], remove("x"), remove("y")],
    ["a sweep spares a child whose parent ends", family, sweep, end("p")],
  ])("keep every rule when %s, whichever is first", async (_, before, one, other) => {
    const pool = newPool();
    const store = await open(pool);
    // A write to a run waits, just before it commits, for as long as the gate is held.
    await execute(`
      CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock_shared(1, 1);
        RETURN NULL;
      END $$;
      CREATE CONSTRAINT TRIGGER gate AFTER INSERT OR UPDATE OR DELETE ON rxfabric_runs
      INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION gate()`);
    const waiting = async () =>
      (await pool.query("SELECT FROM pg_locks WHERE NOT granted")).rowCount;

    for (const writes of [
      [one, other],
      [other, one],
    ]) {
      for (const write of before) await write(store);
      const openGate = await hold("SELECT pg_advisory_xact_lock(1, 1)");
      const begun = [];
      let finished = 0;
      for (const write of writes) {
        begun.push(write(store).finally(() => finished++));
        await expect
          .poll(async () => finished + (await waiting()), { timeout: 30_000 })
          .toBe(begun.length);
      }
      await Promise.all([openGate(), ...begun]);
      expect((await pool.query(FAULTS)).rows).toEqual([]);
      for (const { runId } of await store.list({})) await store.delete(runId);
    }
  });
});

it("sends a write again that the server has undone to end a deadlock", async () => {
  const store = await open();
  await execute(`CREATE SEQUENCE tries;
    CREATE FUNCTION victim() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
      IF nextval('tries') = 1 THEN RAISE deadlock_detected; END IF;
      RETURN true;
    END $$;
    ALTER TABLE rxfabric_entries ADD CHECK (victim())`);
  expect(await store.create(newRun("r"), ["a"])).toBe("ok");
  expect(await store.read("r", 0)).toEqual(["a"]);
});

it("lets runs with locks, and children, share round trips", async () => {
  const pool = newPool();
  const store = await open(pool);
  await store.create(newRun("p", { children: RUN_IDS.map((runId) => child(runId)) }), []);
  const query = vi.spyOn(pool, "query");
  await Promise.all(times(10, (i) => store.create(locked(`${i}`), ["a"])));
  const ends = [...times(9, String), ...RUN_IDS].map((runId) =>
    store.append(runId, commit(1, ["b"], { status: "done" })),
  );
  expect(tally(await Promise.all(ends))).toEqual({ ok: 19 });
  expect(query).toHaveBeenCalledTimes(2);
  expect(await store.list({ lock: "k" })).toMatchObject([{ runId: "9" }]);
});

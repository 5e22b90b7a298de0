import { describe, expect, it } from "vitest";
import {
  AWKWARD_TEXTS,
  commit,
  expired,
  FINISHED,
  HOLDING,
  idsOf,
  LAST_DATE,
  lease,
  message,
  newRun,
  nextMillisecond,
  race,
  turn,
} from "./inputs.js";
import { claim, due, everything, holder, move, store } from "./subject.js";

export function leases() {
  const running = (runId: string, held) => newRun(runId, { graph: "g", lease: held });
  const leased = async (owner: string) => idsOf(await store.leased(owner)).sort();
  const recover = { recover: true };

  describe("leases", () => {
    it("is taken with a new run, and kept through its steps", async () => {
      await store.create(running("r", lease("me")), []);
      expect(await store.append("r", commit(0, ["a"], { fence: 1 }))).toBe("ok");
      expect(await move("r", "running", { fence: 1 })).toBe("ok");
      expect(await store.get("r")).toMatchObject({ fence: 1, owner: "me" });
      expect(await due(recover)).toEqual([]);
    });

    it.each(["running", "paused", "failed"])("is taken by a commit to a %s run", async (status) => {
      await store.create(running("r", expired("you")), []);
      await move("r", status);
      expect(await store.append("r", commit(0, ["a"], { fence: 1, lease: lease("me") }))).toBe(
        "ok",
      );
      expect(await store.get("r")).toMatchObject({ status: "running", fence: 2, owner: "me" });
      expect([await leased("me"), await leased("you"), await due(recover)]).toEqual([
        ["r"],
        [],
        [],
      ]);
    });

    it.each(["queued", "paused", ...FINISHED])("ends with a commit that is %s", async (status) => {
      await store.create(running("r", expired("you")), []);
      await claim(["r"], recover);
      await move("r", status, { lease: lease("me") });
      const record = await store.get("r");
      expect(record).toMatchObject({ fence: 2 });
      expect(record).not.toHaveProperty("owner");
      expect(record).not.toHaveProperty("recoveries");
      expect(await leased("me")).toEqual([]);
    });

    it("expires by the store's clock, whatever time the caller gives", async () => {
      await store.create(running("live", lease("me")), []);
      await store.create(running("brief", { owner: "me", length: 20 }), []);
      await expect.poll(() => due(recover), { timeout: 10_000 }).toEqual(["brief"]);
      expect(await due({ ...recover, now: LAST_DATE })).toEqual(["brief"]);
      expect(await due({ now: LAST_DATE })).toEqual([]);
    });

    it("stays its owner's after it has expired, until another claims it", async () => {
      await store.create(running("r", expired("you")), []);
      expect(await store.append("r", commit(0, ["a"], { fence: 1 }))).toBe("ok");
      expect([await leased("you"), await due(recover)]).toEqual([["r"], ["r"]]);
      await claim(["r"], recover);
      expect(await store.append("r", commit(1, ["b"], { fence: 1 }))).toBe("conflict");
      expect(await store.append("r", commit(1, ["c"], { fence: 2 }))).toBe("ok");
      expect([await leased("you"), await leased("me")]).toEqual([[], ["r"]]);
    });

    it("is renewed for the named runs that the owner still has, and nothing else changes", async () => {
      for (const runId of "abc") await store.create(running(runId, expired("me")), []);
      await store.create(running("d", expired("you")), []);
      await move("b", "paused");
      const before = await everything();
      await nextMillisecond();
      await store.renew(["a", "b", "d", "unknown"], lease("me"));
      await store.renew([], lease("me"));
      expect(await due(recover)).toEqual(["c", "d"]);
      expect(await everything()).toEqual(before);
      await store.renew(["a"], expired("me"));
      expect(await due(recover)).toEqual(["c", "d", "a"]);
    });

    it("tells an owner of its runs, with the lengths of their inboxes", async () => {
      for (const runId of "abc") await store.create(running(runId, lease("me")), []);
      await store.create(running("d", lease("you")), []);
      await store.post("b", message("x"));
      await store.delete("c");
      const runs = (await store.leased("me")).sort((a, b) => a.inboxLength - b.inboxLength);
      expect(runs).toEqual([
        { runId: "a", inboxLength: 0 },
        { runId: "b", inboxLength: 1 },
      ]);
      expect(await due(recover)).toEqual([]);
    });

    it("keeps any text as it is, as an id and as an owner", async () => {
      for (const text of AWKWARD_TEXTS) {
        await store.create(newRun(text, { status: "queued", queue: text }), []);
        expect(await due({ queue: text })).toEqual([text]);
        expect(await claim([text], { lease: expired(text) })).toMatchObject([{ owner: text }]);
        await store.renew(AWKWARD_TEXTS, lease(text));
        expect([await leased(text), await due({ ...recover, queue: text })]).toEqual([[text], []]);
      }
    });
  });

  describe("claims", () => {
    it.each([
      [{}, "message nameless onQueue queued"],
      [{ now: 5 }, "message nameless onQueue queued timer"],
      [recover, "expired message nameless onQueue ownerless queued"],
    ])("takes just the runs that are due by %j", async (rule, expected) => {
      const runs = {
        queued: { threadId: "t" },
        waiting: { threadId: "t" },
        nameless: { graph: undefined },
        onQueue: { queue: "q" },
        timer: {},
        message: { status: "paused" },
        idle: { status: "paused" },
        live: { status: "running", lease: lease("you") },
        expired: { status: "running", lease: expired("you") },
        ownerless: { status: "running" },
        failed: { status: "failed" },
      };
      for (const [runId, more] of Object.entries(runs)) {
        await store.create(turn(runId, { threadId: null, ...more }), []);
      }
      await store.create(turn("unnamed in the claim", { threadId: null }), []);
      await move("timer", "paused", { wakeAt: 5 });
      await store.post("message", message("x"));
      const claimed = await claim([...Object.keys(runs), "queued", "unknown"], rule);
      expect(idsOf(claimed).sort()).toEqual(expected.split(" "));
      expect(await leased("me")).toEqual(expected.split(" "));
      expect(await claim([])).toEqual([]);
    });

    it("gives the new record of a run, which is then due no more", async () => {
      await store.create(turn("r", { metadata: { user: "7" } }), ["a"]);
      await move("r", "paused", { wakeAt: 5 });
      const { wakeAt, ...before } = (await store.get("r"))!;
      await nextMillisecond();
      const [record] = await claim(["r"], { now: wakeAt });
      const { updatedAt } = record!;
      expect(record).toStrictEqual({
        ...before,
        status: "running",
        fence: 1,
        owner: "me",
        updatedAt,
      });
      expect(updatedAt).toBeGreaterThan(before.updatedAt);
      expect(await store.get("r")).toStrictEqual(record);
      expect(await due({ ...recover, now: LAST_DATE })).toEqual([]);
      expect(await holder()).toBe("r");
    });

    it.each([0, HOLDING])(
      "counts recoveries until a commit that expects %j clears them",
      async (at) => {
        await store.create(running("r", expired("a")), []);
        for (const owner of "bc") await claim(["r"], { ...recover, lease: expired(owner) });
        await store.append("r", commit(at, []));
        expect(await store.get("r")).toMatchObject({ fence: 3, recoveries: 2, owner: "c" });
        await store.append("r", commit(at, [], { clearsRecoveries: true }));
        expect(await store.get("r")).not.toHaveProperty("recoveries");
      },
    );

    it.each(["queued", "running"])("gives each %s run to one of many bidders", async (status) => {
      const runIds = [..."abcde"];
      for (const runId of runIds) await store.create(newRun(runId, { status }), []);
      const claims = await race((i) =>
        claim(i % 2 ? runIds : [...runIds].reverse(), { ...recover, lease: lease(`${i}`) }),
      );
      expect(idsOf(claims.flat()).sort()).toEqual(runIds);
      for (const record of claims.flat()) expect(await store.get(record.runId)).toEqual(record);
    });

    it("lets a renewal or a claim win, and never both", async () => {
      await race((i) => store.create(running(`${i}`, expired("you")), []));
      const claims = await race(async (i) => {
        const calls = [() => claim([`${i}`], recover), () => store.renew([`${i}`], lease("you"))];
        const results = await Promise.all((i % 2 ? calls : calls.reverse()).map((call) => call()));
        return results.find(Array.isArray)!;
      });
      expect(await leased("me")).toEqual(idsOf(claims.flat()).sort());
      expect(await leased("you")).toHaveLength(30 - claims.flat().length);
      expect(await due(recover)).toEqual([]);
    });
  });
}

import { firstValueFrom, lastValueFrom } from "rxjs";
import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { append, defineState } from "rxfabric";
import { durable } from "rxfabric/durable";
import { isEventually, until } from "../desk-kit.js";
import { answering, asks, brief, collect, dump, failureOf, held, sketch } from "../kit.js";

const Later = defineState({ log: append(z.string()), added: z.string().default("new") });

export const release = (version, edges, nodes = {}, options = {}) =>
  sketch(edges, nodes, options).build({ name: "orders", version });

/** `openStore` gives an empty store. */
export function versionSuite(openStore) {
  const calls = [];
  const one = release(1, "take>ask>ship", { ask: asks }, { calls });
  const two = release(2, "accept>confirm>send", { confirm: asks }, { calls, state: Later });
  const ONE = ["take", "ask:yes", "ship"];
  const TWO = ["accept", "confirm:yes", "send"];

  async function deployment() {
    const store = await openStore();
    const errors = [];
    const onError = (error) => errors.push(error);
    function open(graph, options = {}) {
      const runs = durable(graph, { store, pollInterval: 5, onError, ...options });
      onTestFinished(() => runs.close());
      return runs;
    }
    return { store, errors, open };
  }

  describe("versions of a graph", () => {
    it("go through a rolling deploy with runs paused, asleep and running", async () => {
      const { store, errors, open } = await deployment();
      const slow = held();
      const wait = (state, ctx) => {
        const ways = { paused: asks, running: slow.node, asleep: () => ctx.sleep(400) };
        return ways[ctx.runId.split(" ")[0]](state, ctx);
      };
      const first = release(1, "take>wait>ship", { wait });
      const second = release(2, "accept>hold>send", { hold: wait });
      const kinds = ["paused", "asleep", "running"];

      const old = open(first);
      old.work();
      for (const kind of kinds) await old.submit({}, { runId: `${kind} 1` });
      await slow.reached;
      for (const runId of ["paused 1", "asleep 1"]) await old.outcome(runId);
      const fresh = open(second, { previous: [first] });
      fresh.work();
      await fresh.start({}, { runId: "paused 2" });
      await fresh.start({}, { runId: "asleep 2" });
      await old.answer("paused 2", answering(await fresh.outcome("paused 2")).answers);
      await old.close({ timeout: 0 });
      await fresh.submit({}, { runId: "running 2" });
      await fresh.answer("paused 1", answering(await fresh.outcome("paused 1")).answers);
      slow.release();

      for (const kind of kinds) {
        for (const [version, ends] of Object.entries({ 1: "take ship", 2: "accept send" })) {
          const { state } = await isEventually(fresh, `${kind} ${version}`, "done");
          expect(`${state.log[0]} ${state.log.at(-1)}`).toBe(ends);
          expect((await store.get(`${kind} ${version}`)).version).toBe(version);
        }
      }
      expect(errors).toEqual([]);
    });

    it("leave a run alone in a process that lacks its version", async () => {
      const { store, errors, open } = await deployment();
      const paused = await open(one).start({}, { runId: "r" });
      const runs = open(two);
      runs.work();
      const before = await dump(store);
      const refusal = await failureOf(runs.resume("r", answering(paused)));
      expect([refusal.code, refusal.message]).toEqual([
        "GRAPH_MISMATCH",
        expect.stringContaining('version "1"'),
      ]);
      expect(await dump(store)).toEqual(before);
      await runs.answer("r", answering(paused).answers);
      await runs.outcome(await open(two, { background: false }).submit({}));
      expect(await store.get("r")).toMatchObject({ status: "paused", version: "1" });
      open(one).work();
      expect((await runs.outcome("r")).state.log).toEqual(ONE);
      expect(errors).toEqual([]);
    });

    it("read, update and fork an old run with its own graph", async () => {
      const { store, open } = await deployment();
      const paused = await open(one).start({}, { runId: "r" });
      const runs = open(two, { previous: [one] });
      const state = { log: ["take"] };
      expect((await runs.get("r")).state).toEqual(state);
      expect((await runs.outcome("r")).state).toEqual(state);
      expect((await firstValueFrom(runs.progress$("r"))).state).toEqual(state);
      for (const events$ of [runs.events$("r"), runs.watch$("r")])
        expect(brief(await collect(events$))).toContain("node-end take");
      const { stepId: afterStep } = (await runs.history("r"))[1];
      const fork = await runs.fork("r", { afterStep, runId: "f", update: { log: ["forked"] } });
      expect(fork.interrupts[0].node).toBe("ask");
      expect((await store.get("f")).version).toBe("1");

      const update = { added: "x" };
      expect((await failureOf(runs.resume("r", { update }))).code).toBe("INVALID_UPDATE");
      expect((await runs.resume("r", answering(paused))).state).toEqual({ log: ONE });
      expect((await runs.get("r")).state).toEqual({ log: ONE });
    });

    it("follow a run that an older process claims after the watching began", async () => {
      const { open } = await deployment();
      const watcher = open(two, { previous: [one], background: false });
      await watcher.submit({}, { runId: "r" });
      const last = lastValueFrom(watcher.progress$("r"));
      const told = [watcher.events$("r"), watcher.watch$("r")].map(collect);
      expect((await firstValueFrom(watcher.progress$("r"))).status).toBe("queued");
      open(one).work();
      for (const events of await Promise.all(told))
        expect(brief(events)).toContain("node-end take");
      await watcher.answer("r", answering(await watcher.outcome("r")).answers);
      expect((await last).state).toEqual({ log: ONE });
    });

    it("give a run without a version to the oldest graph that replays it, for good", async () => {
      const { store, open } = await deployment();
      const early = await open(release(undefined, "take>ask>x", { ask: asks })).start({});
      const late = await open(release(undefined, "accept>confirm", { confirm: asks })).start({});
      const ninth = release(9, "take>ask>ninth", { ask: asks });
      const tenth = release(10, "take>ask>tenth", { ask: asks });
      const newest = release(11, "accept>confirm>send", { confirm: asks });
      const runs = open(newest, { previous: [tenth, ninth] });
      expect((await runs.get(early.runId)).state.log).toEqual(["take"]);
      await runs.answer(early.runId, answering(early).answers);
      expect((await runs.outcome(early.runId)).state.log.at(-1)).toBe("ninth");
      expect((await runs.resume(late.runId, answering(late))).state.log).toEqual(TWO);
      expect((await store.list({})).map(({ version }) => version)).toEqual(["9", "11"]);
    });

    it("take the graph from before there were versions as previous", async () => {
      const { store, open } = await deployment();
      const plain = release(undefined, "take>ask>ship", { ask: asks });
      const paused = await open(plain).start({}, { runId: "r" });
      const runs = open(two, { previous: [plain] });
      expect((await runs.resume("r", answering(paused))).state.log).toEqual(ONE);
      expect((await store.get("r")).version).toBeUndefined();
    });

    it("give the newest to a thread's next turn, and to a run that had not begun", async () => {
      const { store, open } = await deployment();
      const old = open(one);
      const first = await old.outcome(await old.thread("t").send({}));
      await old.thread("t").send({}, { runId: "next" });
      await old.close();
      await open(one, { background: false }).submit({}, { runId: "unbegun" });
      const runs = open(two, { previous: [one] });
      await runs.cancel("unbegun");
      expect((await runs.resume("unbegun")).state.log).toEqual(["accept"]);
      await runs.resume(first.runId, answering(first));
      expect((await runs.outcome("next")).state.log).toEqual([...ONE, "accept"]);
      expect((await store.list({})).map(({ version }) => version)).toEqual(["1", "2", "2"]);
    });

    it("stop an old run before a node that only its version has", async () => {
      const { open } = await deployment();
      const paused = await open(one).start({}, { runId: "r" });
      const runs = open(two, { previous: [one], pauseBefore: ["ship", "send"] });
      expect((await runs.resume("r", answering(paused))).interrupts[0].node).toBe("ship");
    });
  });

  describe("check", () => {
    it("names each unfinished run that could not go on, and runs and writes nothing", async () => {
      const { store, open } = await deployment();
      const old = open(one);
      await old.start({}, { runId: "versioned" });
      await old.resume("done", answering(await old.start({}, { runId: "done" })));
      await open(release(undefined, "gone>ask", { ask: asks })).start({}, { runId: "renamed" });
      const wider = release(undefined, "a", {}, { state: defineState({ odd: z.string() }) });
      await open(wider, { background: false }).submit({ odd: "x" }, { runId: "input" });
      await open(two, { background: false }).submit({}, { runId: "fit" });
      await open(sketch("x", { x: asks }).build({ name: "another" })).start({});
      await open(sketch("x", { x: asks }).build()).start({});
      await until(async () => expect(await store.list({ status: "running" })).toEqual([]));
      const before = [await dump(store), calls.length];

      expect(await open(two).check()).toEqual([
        { runId: "input", reason: expect.stringContaining("odd") },
        { runId: "versioned", reason: expect.stringContaining('version "1"') },
        { runId: "renamed", reason: expect.stringContaining('"gone"') },
      ]);
      const withOne = await open(two, { previous: [one] }).check();
      expect(withOne.map(({ runId }) => runId)).toEqual(["input", "renamed"]);
      const edited = await open(release(1, "take>confirm")).check();
      expect(edited).toContainEqual({
        runId: "versioned",
        reason: expect.stringContaining('"ask"'),
      });
      expect([await dump(store), calls.length]).toEqual(before);
    });
  });
}

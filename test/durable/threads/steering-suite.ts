import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { append, defineState, sum } from "rxfabric";
import { durable, readRun } from "rxfabric/durable";
import { drawRun } from "rxfabric/draw";
import { decodeRecording, encodeRecording, replay } from "rxfabric/testing";
import { isEventually, until } from "../desk-kit.js";
import { asks, collect, failing, failureOf, graphOf, held, logs, sketch } from "../kit.js";
import { watching } from "../live/live-kit.js";

const State = defineState({ log: append(z.string()), count: sum(), mode: z.string().default("") });

const STEERABLE = { steerable: true };
const takes = [logs, STEERABLE];
const word = ({ log }) => log.join(" ");

/** `ifBusy: "steer"`. */
export function steeringSuite(openStore) {
  /** A thread whose run "r" is held in its node `a`. */
  async function heldOn(edges, nodes, { wrap = (store) => store, ...options } = {}) {
    const store = await openStore();
    const gate = held();
    const errors = [];
    const graph = sketch(edges, { a: gate.node, ...nodes }, { state: State }).build({ name: "g" });
    function open(more = {}) {
      const onError = (error) => errors.push(error);
      const runs = durable(more.graph ?? graph, {
        store: more.store ?? store,
        pollInterval: 5,
        onError,
      });
      onTestFinished(() => void runs.close());
      return runs;
    }
    const runs = open({ store: wrap(store) });
    const thread = runs.thread("t");
    const steer = (text, more = {}, to = thread) =>
      to.send({ log: [text] }, { ifBusy: "steer", runId: text, ...more });
    await thread.send({ log: ["0"] }, { runId: "r", ...options });
    await gate.reached;
    return { runs, open, store, graph, thread, steer, errors, ...gate };
  }

  describe("a steered input", () => {
    it("joins before the next steerable step, in order and from any process, and stops nothing", async () => {
      const { runs, open, thread, steer, release, signals } = await heldOn("a>b>c", { c: takes });
      const other = open();
      await steer("1");
      await steer("2", {}, other.thread("t"));
      await steer("1");
      const outcomes = Promise.all([runs.outcome("1"), other.outcome("2")]);
      expect(signals[0].aborted).toBe(false);
      release();

      const own = await runs.outcome("r");
      expect(word(own.state)).toBe("0 a b 1 2 c");
      expect(await outcomes).toEqual([own, own]);
      expect(await thread.state()).toEqual(own.state);
      expect(await other.get("2")).toMatchObject({ status: "done", joined: "r", state: own.state });
      await steer("2");
      expect(await thread.state()).toEqual(own.state);
      expect(await runs.cancel("1")).toBe(false);
      expect((await failureOf(runs.resume("1"))).message).toContain('has joined run "r"');
    });

    it("is the next turn if no steerable step is left, and takes later ones along", async () => {
      const { runs, steer, release } = await heldOn("b>a", { b: takes });
      await steer("1");
      await steer("2");
      release();
      const { runId, state } = await runs.outcome("2");
      expect([runId, word(state)]).toEqual(["1", "0 b a 1 2 b a"]);
    });

    it("is refused at once if it does not fit", async () => {
      const { runs, thread, release } = await heldOn("a>b", { b: takes });
      const unfit = await failureOf(thread.send({ count: "x" }, { ifBusy: "steer" }));
      expect([unfit.code, (await runs.list()).length]).toEqual(["INVALID_UPDATE", 1]);
      release();
    });

    it.each([
      ["is only queued", { ifBusy: "enqueue" }],
      ["has other metadata", { metadata: { user: "b" } }],
    ])("does not pass a turn that %s", async (_, options) => {
      const { runs, steer, release } = await heldOn("a>b", { b: takes });
      await steer("1");
      await steer("2", options);
      await steer("3", { metadata: options.metadata });
      release();
      const { runId, state } = await runs.outcome("3");
      expect([runId, word(state)]).toEqual(["2", "0 a 1 b 2 a 3 b"]);
    });

    it("does not join another graph's run", async () => {
      const { open, steer, release } = await heldOn("a>b", { b: takes });
      const other = open({
        graph: sketch("x", { x: takes }, { state: State }).build({ name: "h" }),
      });
      await steer("1", {}, other.thread("t"));
      const watcher = watching(other.thread("t").progress$);
      await until(() => expect(watcher.values.at(-1)?.pending).toHaveLength(1));
      release();
      expect(word((await other.outcome("1")).state)).toBe("0 a b 1 x");
    });

    it("leaves a question open, and does not join the step that asked when that starts over", async () => {
      const { runs, thread, steer, release } = await heldOn("a>b>c", {
        b: [asks, STEERABLE],
        c: takes,
      });
      release();
      const { interrupts } = await runs.outcome("r");
      await steer("1");
      expect(await runs.get("r")).toMatchObject({ status: "paused", interrupts });
      await thread.answer({ [interrupts[0].id]: "yes" });
      expect(word((await runs.outcome("1")).state)).toBe("0 a b:yes 1 c");
    });

    it("gives its run's pause as its outcome, and takes the answer under its own id", async () => {
      const { runs, steer, release } = await heldOn("a>b", { b: [asks, STEERABLE] });
      await steer("1");
      release();
      const { status, interrupts } = await runs.outcome("1");
      expect(status).toBe("paused");
      await runs.answer("1", { [interrupts[0].id]: "yes" });
      expect(word((await runs.outcome("1")).state)).toBe("0 a 1 b:yes");
    });

    it("waits on through a cancel of the run, and can itself be cancelled", async () => {
      const { runs, thread, steer, release } = await heldOn("a>b", { b: takes });
      for (const text of "123") await steer(text);
      expect(await runs.cancel("2")).toBe(true);
      await thread.cancel();
      release();
      expect(word((await runs.outcome("3")).state)).toBe("0 1 a 3 b");
    });

    it("is cancelled by a switch, and keeps its place on the thread", async () => {
      const { runs, steer, release } = await heldOn("a>b", { b: takes });
      await steer("1");
      await steer("2", { ifBusy: "switch" });
      await isEventually(runs, "1", "cancelled");
      release();
      expect(word((await runs.outcome("2")).state)).toBe("0 1 2 a b");
    });

    it("stays on the thread if the step that took it fails, and has that run's error", async () => {
      const { runs, thread, steer, release, errors } = await heldOn("a>b", {
        b: [failing(9), STEERABLE],
      });
      await steer("1");
      const failed = failureOf(runs.outcome("1"));
      release();
      expect(await failed).toMatchObject({ code: "NODE_FAILED", runId: "r" });
      expect(word(await thread.state())).toBe("0 a 1");
      const watcher = watching(thread.progress$);
      await watcher.reaches("failed");
      expect(errors.filter(({ code }) => code !== "NODE_FAILED")).toEqual([]);
    });

    it("is left out if it is cancelled just as the run takes it", async () => {
      const wrap = (store) => ({
        ...store,
        async append(runId, commit) {
          if (commit.takes?.[0].runId === "1") await open().cancel("1");
          return store.append(runId, commit);
        },
      });
      const { runs, open, steer, release, errors } = await heldOn("a>b", { b: takes }, { wrap });
      await steer("1");
      await steer("2");
      release();
      expect(word((await runs.outcome("2")).state)).toBe("0 a 2 b");
      expect(errors).toEqual([]);
      expect((await runs.history("r")).at(-1).state.log).toEqual(["0", "a", "2", "b"]);
    });

    it.each(["before", "after"])(
      "counts once if the store fails %s it has taken it",
      async (when) => {
        let failures = 0;
        const wrap = (store) => ({
          ...store,
          async append(runId, commit) {
            if (!commit.takes || failures++ > 0) return store.append(runId, commit);
            if (when === "after") await store.append(runId, commit);
            throw new Error("The connection broke");
          },
        });
        const { runs, steer, release } = await heldOn("a>b", { b: takes }, { wrap });
        await steer("1");
        release();
        expect(word((await runs.outcome("1")).state)).toBe("0 a 1 b");
      },
    );

    it("can come by start, whose caller then hears the run that took it", async () => {
      const { runs, release } = await heldOn("a>b", { b: takes });
      const events = collect(runs.start$({ log: ["1"] }, { threadId: "t", ifBusy: "steer" }));
      await until(async () => expect(await runs.list()).toHaveLength(2));
      release();
      expect((await events).filter(({ type }) => type === "steer")).toHaveLength(1);
      expect(word((await events).at(-1).state)).toBe("0 a 1 b");
    });

    it("can be gone back to, which keeps what came before it", async () => {
      const { runs, thread, steer, release } = await heldOn("a>b", { b: takes });
      await steer("1");
      await steer("2");
      release();
      await runs.outcome("r");
      expect(word(await (await thread.copy("u", { before: "1" })).state())).toBe("0 a");
      await thread.rewind("2");
      expect(word(await thread.state())).toBe("0 a 1");
    });
  });

  describe("a steered run", () => {
    /** Its input is taken in a subgraph that is then tried again, while another branch is at work. */
    async function steered() {
      const slow = held();
      const inner = graphOf("i>j", { j: [failing(1), STEERABLE] }, { state: State });
      const sets = (state, ctx) => ({ ...logs(state, ctx), mode: "own" });
      const nodes = { s: logs, sub: [inner, { retry: { count: 1 } }], c: sets, d: slow.node };
      const set = await heldOn("s>a>sub>c s>d>e", nodes);
      await set.thread.send(
        { log: ["1"], count: 5, mode: "steered" },
        { ifBusy: "steer", runId: "1" },
      );
      set.release();
      await until(async () => expect((await set.runs.get("r")).state.mode).toBe("own"));
      slow.release();
      return { ...set, ...(await set.runs.outcome("1")) };
    }

    it("has each input once, on every branch from its next step on", async () => {
      const { runs, state } = await steered();
      expect(state).toEqual({ log: "0 s d 1 e a i j c".split(" "), count: 5, mode: "own" });
      const history = await runs.history("1");
      expect(word(history.find(({ node }) => node === "d").state)).toBe("0 s d");
      expect(word(history.find(({ node }) => node === "e").state)).toBe("0 s d 1 e");
    });

    it("tells of it in its events, which can be drawn", async () => {
      const { runs, graph, state } = await steered();
      for (const events of [await collect(runs.events$("1")), await collect(runs.watch$("1"))]) {
        expect(events.filter(({ type }) => type === "steer")).toMatchObject([
          { runId: "r", id: "1", delta: { log: ["1"], count: 5, mode: "steered" } },
        ]);
        expect(events.at(-1).state).toEqual(state);
        expect(drawRun(graph, events)).toContain("<svg");
      }
    });

    it("replays from its recording, and forks, to the same state", async () => {
      const { runs, store, graph, state } = await steered();
      const text = encodeRecording(await readRun(store, "r"));
      expect(text).toMatch(/^rxfabric recording 2,/);
      expect((await replay(graph, decodeRecording(text))).state).toEqual(state);
      const { stepId } = (await runs.history("r")).find(({ node }) => node === "d");
      expect((await runs.fork("r", { afterStep: stepId })).state).toEqual(state);
    });
  });

  describe("pending", () => {
    it.each(["here", "elsewhere"])(
      "shows each input, watched %s, until the state has it",
      async (where) => {
        const second = held();
        const { runs, open, steer, release } = await heldOn("a>b", { b: [second.node, STEERABLE] });
        const reader = where === "here" ? runs : open();
        const { values } = watching(reader.thread("t").progress$);
        const shows = (...ids) =>
          until(() => expect(values.at(-1)?.pending.map(({ id }) => id)).toEqual(ids));
        await steer("1");
        await steer("2", { ifBusy: "enqueue" });
        await steer("3");
        await shows("1", "2", "3");
        const ofTurn = watching(reader.progress$("1"));
        expect(values.at(-1).pending[0]).toEqual({ id: "1", input: { log: ["1"] } });
        await runs.cancel("3");
        await shows("1", "2");
        const from = values.length;
        release();
        await shows("2");
        second.release();
        await until(() => expect(word(values.at(-1).state)).toBe("0 a 1 b 2 a b"));

        for (const { state, pending } of values.slice(from)) {
          const inputs = [...state.log, ...pending.flatMap(({ input }) => input.log)];
          expect(inputs.filter((text) => /\d/.test(text))).toEqual(["0", "1", "2"]);
        }
        await ofTurn.reaches("done");
        expect(ofTurn.values.at(-1).runId).toBe("r");
      },
    );
  });
}

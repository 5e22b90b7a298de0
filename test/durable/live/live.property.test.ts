import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { Observable, Subject, concatMap, filter } from "rxjs";
import { expect, onTestFinished, test } from "vitest";
import { GraphBuilder, START, extendMessage } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { feedOf } from "../../../src/durable/journal/feed.js";
import { relay$ } from "../../../src/durable/live/relay.js";
import { QUEUE_LINK } from "../../../src/durable/options.js";
import { search } from "../../state/random-writes.js";
import { answering, collect, entriesOf } from "../kit.js";
import { Chat, until, watching } from "./live-kit.js";
import { aDurableBlueprint, graphFor } from "../random-runs.js";

const someDelays = fc.array(fc.constantFrom(0, 0, 2, 10, 60), { minLength: 1, maxLength: 7 });

/** Each call of it waits for the next number of microtasks. */
function pacer(delays) {
  let turn = 0;
  return async () => {
    for (let left = delays[turn++ % delays.length]; left > 0; left--) await null;
  };
}

/** A store whose calls take their time, both before and after they act. */
const slowed = (store, pause) =>
  Object.fromEntries(
    Object.entries(store).map(([name, method]) => [
      name,
      name === "listen"
        ? method
        : (...args) =>
            pause()
              .then(() => method(...args))
              .finally(pause),
    ]),
  );

/** A queue whose channel delays the news of `store`, and loses some. */
function lossyQueue(store, pause) {
  const sent$ = new Subject();
  let count = 0;
  const messenger = {
    publish: async (topic, text) => sent$.next({ topic, text }),
    listen(wanted, listener) {
      const subscription = sent$
        .pipe(
          filter(({ topic }) => topic === wanted && (topic === "watched" || ++count % 4 > 0)),
          concatMap(({ text }) => pause().then(() => text)),
        )
        .subscribe(listener);
      listener(undefined);
      return () => subscription.unsubscribe();
    },
  };
  const relay = relay$(feedOf(store), messenger).subscribe();
  onTestFinished(() => relay.unsubscribe());
  return { [QUEUE_LINK]: { name: "lossy", messenger } };
}

const LANES = ["a", "b", "c"];
const aLane = fc.constantFrom(...LANES);
const anAction = fc.oneof(
  { weight: 8, arbitrary: fc.record({ type: fc.constant("say"), lane: aLane }) },
  { weight: 4, arbitrary: fc.record({ type: fc.constantFrom("fail", "end", "ask"), lane: aLane }) },
  {
    weight: 4,
    arbitrary: fc.record({
      type: fc.constantFrom("join", "reconnect"),
      place: fc.constantFrom("here", "here", "elsewhere", "lossy"),
      view: fc.constantFrom("run", "thread"),
    }),
  },
  { weight: 1, arbitrary: fc.record({ type: fc.constant("rest") }) },
);

const aScript = fc.record({
  actions: fc.array(anAction, { minLength: 10, maxLength: 50 }),
  ending: fc.constantFrom("finish", "finish", "cancel"),
  keepPartial: fc.boolean(),
  delays: someDelays,
});

const textsOf = ({ messages }) =>
  LANES.map((lane) => messages.find(({ msg_id }) => msg_id === lane)?.content ?? "");

/** Three replies side by side, one of them in a subgraph that is retried whole. The test writes them. */
function stage(store) {
  const [texts, attempts, moments] = [["", "", ""], new Map(), [["", "", ""]]];
  const set = (lane, text) => ((texts[LANES.indexOf(lane)] = text), moments.push([...texts]));
  const node = (lane) => (_, ctx) =>
    new Observable((subscriber) => {
      attempts.set(lane, { subscriber, ctx });
      return () => attempts.get(lane)?.subscriber === subscriber && attempts.delete(lane);
    });
  const retry = { retry: { count: 100 } };
  const nested = new GraphBuilder(Chat).addNode("inner", node("c")).setEntryPoint("inner").build();
  const builder = new GraphBuilder(Chat)
    .addNode("a", node("a"), retry)
    .addNode("b", node("b"), retry)
    .addNode("c", nested, retry);
  for (const lane of LANES) builder.addEdge(START, lane);
  let words = 0;

  async function act({ type, lane }) {
    const { subscriber, ctx } = attempts.get(lane) ?? {};
    if (!subscriber) return;
    if (type === "end") return subscriber.complete();
    const word = `${words++} `;
    set(lane, type === "say" ? texts[LANES.indexOf(lane)] + word : "");
    if (type === "say") subscriber.next({ messages: extendMessage(lane, word) });
    else if (type === "fail") subscriber.error(new Error("cut off"));
    else {
      const { length } = await store.get(ctx.runId);
      const parks = ({ type, step }) => type === "park" && step === ctx.stepId;
      attempts.delete(lane);
      void ctx.interrupt(word, { key: word }).catch(() => {});
      while (!entriesOf(await store.read(ctx.runId, length)).some(parks)) await setImmediate();
    }
  }
  return { graph: builder.build({ name: "lanes" }), act, moments, texts };
}

/** The states are some of the moments, in their order. */
function expectAmong(states, moments) {
  let at = 0;
  for (const state of states) {
    at = moments.indexOf(state, at);
    expect(at, `${state} among ${moments.join("; ")}`).not.toBe(-1);
  }
}

test("watchers who join and reconnect at any moment see only states that the run had, and end with its result", async () => {
  let seen = 0;
  await fc.assert(
    fc.asyncProperty(aScript, async ({ actions, ending, keepPartial, delays }) => {
      const pause = pacer(delays);
      const inner = memoryStore();
      const { graph, act, moments, texts } = stage(inner);
      const store = slowed(inner, pause);
      const open = (options) =>
        durable(graph, { store: { ...store }, pollInterval: 1, ...options });
      const places = {
        here: open({ store }),
        elsewhere: open({}),
        lossy: open({ queue: lossyQueue(store, pause) }),
      };
      const runs = places.here;
      const runId = await runs.thread("t").send({}, { keepPartial });
      const [all, staying] = [[], []];
      await setImmediate();

      for (const { type, lane, place, view } of actions) {
        if (type === "reconnect") staying.shift()?.leave();
        if (place) {
          const stream$ =
            view === "run" ? places[place].progress$(runId) : places[place].thread("t").progress$;
          all.push(Object.assign(watching(stream$), { place, view }));
          staying.push(all.at(-1));
        } else await (type === "rest" ? setImmediate() : act({ type, lane }));
        await pause();
      }

      if (ending === "cancel") await runs.cancel(runId);
      let info;
      while (!["done", "cancelled"].includes((info = await runs.get(runId)).status)) {
        if (info.interrupts.length > 0) await runs.answer(runId, answering(info).answers);
        for (const lane of LANES) await act({ type: "end", lane });
        await setImmediate();
      }
      await Promise.all(staying.map((watcher) => watcher.reaches(info.status)));
      if (info.status === "done") expect(textsOf(info.state)).toEqual(texts);

      const results = { run: info.state, thread: await runs.thread("t").state() };
      for (const { last, view } of staying) expect(last.state).toEqual(results[view]);
      for (const { values, place } of all) {
        const states = values
          .filter(({ status }) => status !== "cancelled")
          .map(({ state }) => textsOf(state));
        seen += states.length;
        if (place === "here") expectAmong(states.map(String), moments.map(String));
        // Without all the news, one reply may be behind another.
        for (const at of LANES.keys()) {
          const ofLane = (list) => list.map((texts) => texts[at]);
          expectAmong(ofLane(states), ofLane(moments));
        }
      }
      await Promise.all(Object.values(places).map((each) => each.close()));
    }),
    search(60),
  );
  expect(seen).toBeGreaterThan(500);
}, 120_000);

/** What the events say was committed: each finished step with the deltas of its last attempt. */
function commitsIn(events) {
  const [deltas, commits] = [new Map(), []];
  for (const { type, stepId, delta } of events) {
    if (["node-start", "node-retry", "node-error"].includes(type)) deltas.set(stepId, []);
    if (type === "delta") deltas.get(stepId).push(delta);
    if (type === "node-end") commits.push([stepId, deltas.get(stepId)]);
  }
  return commits;
}

test("on any graph, watchers get each committed delta once, and the state of each rest", async () => {
  await fc.assert(
    fc.asyncProperty(aDurableBlueprint, someDelays, async (blueprint, delays) => {
      const pause = pacer(delays);
      const runs = durable(graphFor(blueprint, []), { store: slowed(memoryStore(), pause) });
      let outcome = runs.start({}, { runId: "r" }).catch(() => {});
      const progress = watching(runs.progress$("r"));
      for (let rests = 0, info; !info || info.status === "paused"; rests++) {
        if (rests === 3) await runs.cancel("r");
        else if (info) outcome = runs.resume("r", answering(info)).catch(() => {});
        const watched = pause().then(() => collect(runs.watch$("r")));
        await outcome;
        info = await runs.get("r");
        const { status, state, interrupts } = info;
        await until(() => expect(progress.last).toMatchObject({ status, interrupts }));
        expect(progress.last.state).toEqual(state);
        expect(commitsIn(await watched)).toEqual(commitsIn(await collect(runs.events$("r"))));
      }
      expect(progress.ending).toBe("complete");
    }),
    search(15),
  );
}, 120_000);

import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { NEVER, from } from "rxjs";
import { expect, test } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { encode } from "../../../src/durable/format/codec.js";
import { runInLockStep } from "../../engine/lock-step.js";
import { programOf } from "../../engine/random-graphs.js";
import { essence, search } from "../../state/random-writes.js";
import { entriesOf } from "../../durable/kit.js";
import {
  EARLY_NOTICE,
  IGNORED,
  aDurableBlueprint,
  aDurableStreamingBlueprint,
  graphFor,
} from "../../durable/random-runs.js";

// With this seed the runs meet every feature that the first test asks for.
const SEARCH = { ...search(40), seed: search(40).seed + 2 };

/** The end of an id differs from run to run. */
const answerTo = ({ id, key }) => (key === IGNORED ? NEVER : `answer to ${id.split("-", 2)}`);
const NOTICES = Array(24).fill(EARLY_NOTICE);

/** A store in which a run has the early notices from the moment that it is created. */
function storeWithNotices() {
  const store = memoryStore();
  async function create(run, entries) {
    const isOver = !["running", "paused"].includes(run.status);
    const answer = await store.create(run, entries);
    for (const notice of isOver ? [] : NOTICES) {
      const text = encode({ type: "notice", at: 0, ...notice });
      await store.post(run.runId, { token: run.token, expect: [run.status], text, maxUnread: 99 });
    }
    return answer;
  }
  return { ...store, create };
}

/** Takes a run to its end as one process would, and leaves some questions open at each resume. */
async function finish(graph, store, process, begin) {
  let ids = 0;
  const options = { newId: () => `made by ${process} #${ids++}` };
  // Most runs leave some of the early notices untaken, which is reported.
  const runs = durable(graph, { store, onError: () => {} });
  try {
    let outcome = await begin(runs, options);
    while (outcome.status === "paused") {
      const some = outcome.interrupts
        .filter(({ key }) => key !== IGNORED)
        .filter((_, at) => at % 3 !== 1);
      if (some.length === 0) await sleep(4);
      const answers = Object.fromEntries(some.map((question) => [question.id, answerTo(question)]));
      outcome = await runs.resume("r", { ...options, answers });
    }
    return { state: outcome.state };
  } catch (error) {
    if (!["STALLED_JOIN", "MAX_TURNS"].includes(error.code)) throw error;
    return { code: error.code };
  }
}

/** A result with only those generated ids that the entries hold. */
function withIdsOf(entries, { state, code }) {
  const committed = JSON.stringify(entries.filter(({ type }) => type !== "end"));
  const isSettled = (id) => !id.startsWith("made by") || committed.includes(`"${id}"`);
  const known = (message) => (isSettled(message.msg_id) ? message : { ...message, msg_id: "new" });
  return code ?? { ...state, messages: state.messages.map(known) };
}

const ofType = (entries, type) => entries.filter((entry) => entry.type === type);

const filtersIn = (entries) =>
  ofType(entries, "step")
    .flatMap(({ routes = [], filters = [] }) => [...routes.flat(), ...filters])
    .filter(({ verdicts }) => verdicts);

function expectNoRepeats(calls, before, after, isDone) {
  const called = (...kinds) => calls.filter(({ kind }) => kinds.includes(kind));
  const repeats = (type, ...kinds) =>
    called(...kinds).filter(({ stepId }) =>
      ofType(before, type).some(({ step }) => step === stepId),
    );
  expect([...repeats("step", "node", "router"), ...repeats("once", "once")]).toEqual([]);
  const steps = ofType([...before, ...after], "step").map(({ step }) => step);
  expect(new Set(steps).size).toBe(steps.length);
  const notices = ofType([...before, ...after], "settle").flatMap(({ message }) => message ?? []);
  expect(new Set(notices).size).toBe(notices.length);
  if (!isDone) return;
  // Filters and strategies know no stepId, but each call must have left a new entry.
  expect(called("filter")).toHaveLength(filtersIn(after).length);
  expect(called("strategy")).toHaveLength(ofType(after, "merge").length);
}

function featuresOf(entries, program) {
  const nodes = ofType(entries, "step").map(({ node }) => node);
  const modes = program.nodes.filter((_, at) => nodes.includes(`n${at}`)).map(({ mode }) => mode);
  return [
    ...modes,
    ...entries.flatMap(({ type, path }) => [type, path && `${type} at depth ${path.length}`]),
    ...ofType(entries, "settle").map(({ id, byTime, message }) =>
      byTime ? (id.includes("w") ? "sleep" : "timeout") : message !== undefined && "notice",
    ),
    entries.some(({ withdrawn }) => withdrawn) && "lost race",
    filtersIn(entries).length > 0 && "filter",
    entries.some(({ routes }) => routes?.flat().some(({ sent }) => sent)) && "send",
  ];
}

/** Gives the features that the compared runs met. */
async function cutAfterEachCommit(blueprints, parameters = SEARCH) {
  const met = new Set();
  const property = fc.asyncProperty(blueprints, async (blueprint) => {
    const calls = [];
    const graph = graphFor(blueprint, calls);
    const whole = storeWithNotices();
    const uncut = await finish(graph, whole, "the first", (runs, options) =>
      runs.start({}, { ...options, runId: "r" }),
    );
    fc.pre(uncut.code !== "MAX_TURNS");
    const texts = await whole.read("r", 0);
    const entries = entriesOf(texts);
    const history = await durable(graph, { store: whole }).history("r");

    // Where timing may decide a join, only the committed part is bound to come out the same.
    const model = runInLockStep(programOf(blueprint.program));
    if (model) {
      const plain = await graph
        .run({}, { onInterrupt: answerTo, notices: from(NOTICES) })
        .then(essence, ({ code }) => code);
      expect(uncut.code ?? essence(uncut.state)).toEqual(plain);
      for (const feature of [...featuresOf(entries, blueprint.program), ...model.met])
        met.add(feature);
    }

    for (let cut = 2; cut <= texts.length; cut++) {
      const before = entries.slice(0, cut);
      const store = storeWithNotices();
      const { status = "running" } = before.at(-1);
      await store.create({ runId: "r", threadId: null, queue: null, status }, texts.slice(0, cut));
      calls.length = 0;
      const resumed = await finish(graph, store, "the next", (runs, options) =>
        runs.resume("r", options),
      );

      if (model) expect(withIdsOf(before, resumed)).toEqual(withIdsOf(before, uncut));
      expectNoRepeats(calls, before, entriesOf(await store.read("r", cut)), resumed.state);
      if (model) continue;
      const steps = ofType(before, "step").filter(({ parent }) => !parent).length;
      const retold = await durable(graph, { store }).history("r");
      expect(retold.slice(0, steps)).toEqual(history.slice(0, steps));
    }
  });
  await fc.assert(property, parameters);
  return [...met];
}

test(
  "a random run that is cut after any commit resumes to the uncut result",
  async () => {
    const met = await cutAfterEachCommit(aDurableBlueprint);
    const joins = ["all", "settled", "latest", "merge"];
    const depths = ["step at depth 2", "interrupt at depth 1"];
    const rest = ["send", "loop", "filter", "interrupt", "once", "discard"];
    const waits = ["sleep", "timeout", "notice", "lost race"];
    expect(met).toEqual(expect.arrayContaining([...joins, ...depths, ...rest, ...waits]));
  },
  SEARCH.numRuns * 5000,
);

test(
  "so does one in which some nodes have each",
  async () => {
    const met = await cutAfterEachCommit(aDurableStreamingBlueprint, search(20));
    const streams = ["emit", "emit at depth 1", "empty stream", "stream at settled"];
    expect(met).toEqual(expect.arrayContaining([...streams, "loop", "interrupt", "discard"]));
  },
  SEARCH.numRuns * 5000,
);

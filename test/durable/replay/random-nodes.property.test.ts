// Random nodes of waits, effects, plain work, races, alls and wrappers, in a plain run and a durable one.
import fc from "fast-check";
import { Subject, firstValueFrom, from } from "rxjs";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { sketch } from "../kit.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const WAITS = ["sleep", "question", "notice"];
const MAX_LEAVES = 10;

const leaf = fc.record({
  kind: fc.constantFrom(...WAITS, "work", "work", "effect", "effect"),
  ms: fc.integer({ min: 1, max: 5 }),
});

const { part } = fc.letrec((tie) => ({
  part: fc.oneof(
    { maxDepth: 4, depthSize: "large" },
    leaf,
    fc.record({
      kind: fc.constantFrom("race", "any", "all", "series", "series"),
      parts: fc.array(tie("part"), { minLength: 2, maxLength: 3 }),
    }),
    fc.record({ kind: fc.constantFrom("async", "observable"), parts: fc.tuple(tie("part")) }),
  ),
}));

/**
 * Names the leaves, and gives each wait its own power of two in seconds. No two sums of waits are then
 * within a second of each other, which is more than all the work takes, however often it is done again.
 */
function named(root, powers) {
  let count = 0;
  const visit = ({ kind, ms, parts }) => {
    if (parts) return { kind, parts: parts.map(visit) };
    const name = `${kind}${count}`;
    const power = powers[count++];
    return { kind, name, ms: WAITS.includes(kind) ? 1000 * 2 ** power : ms };
  };
  const tree = visit(root);
  return count <= MAX_LEAVES ? tree : undefined;
}

/** The time that a part spends on waits. */
function waitTime({ kind, ms, parts }) {
  if (!parts) return WAITS.includes(kind) ? ms : 0;
  const times = parts.map(waitTime);
  if (kind === "series") return times.reduce((a, b) => a + b);
  return kind === "all" ? Math.max(...times) : Math.min(...times);
}

const hasWork = ({ kind, parts = [] }) => kind === "work" || parts.some(hasWork);

/**
 * Whether each race has one branch that is the first to end, however the node starts over. Plain work
 * leaves no trace but the node's next call. Within an `all` that may be long after the loser's end.
 */
function isDecided({ kind, parts = [] }, isWithinAll = false) {
  if (!parts.every((part) => isDecided(part, isWithinAll || kind === "all"))) return false;
  if (kind !== "race" && kind !== "any") return true;
  if (parts.every((part) => part.kind === "effect"))
    return new Set(parts.map(({ ms }) => ms)).size === parts.length;
  const firsts = parts.filter((part) => waitTime(part) === waitTime({ kind, parts }));
  return firsts.length === 1 && !(isWithinAll && hasWork(firsts[0]));
}

const trees = fc
  .tuple(
    fc.array(part, { minLength: 1, maxLength: 3 }),
    fc.shuffledSubarray([...Array(MAX_LEAVES).keys()], { minLength: MAX_LEAVES }),
  )
  .map(([parts, powers]) => named({ kind: "series", parts }, powers))
  .filter((tree) => tree && isDecided(tree));

const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

/** `world.request` hears of each question and notice that the node needs. */
function graphFor(tree, world) {
  function play(part, ctx) {
    const { kind, name, ms, parts } = part;
    const each = () => parts.map((inner) => play(inner, ctx));
    if (kind === "work") return after(ms, name);
    if (kind === "effect") return ctx.once(name, () => (world.effects.push(name), after(ms, name)));
    if (kind === "sleep") return ctx.sleep(ms).then(() => name);
    if (kind === "question") return (world.request(part), ctx.interrupt(name));
    if (kind === "notice") return (world.request(part), ctx.waitFor(name));
    if (kind === "race") return Promise.race(each());
    if (kind === "any") return Promise.any(each());
    if (kind === "all") return Promise.all(each());
    if (kind === "observable") return firstValueFrom(from(each()[0]));
    return (async () => {
      const results = [];
      for (const inner of parts) results.push(await play(inner, ctx));
      return results;
    })();
  }
  const a = async (_state, ctx) => ({ log: [JSON.stringify(await play(tree, ctx))] });
  return sketch("a", { a }).build({ name: "random" });
}

/** Replies to each request once, after its time. */
function worldOf(reply) {
  const requested = new Set();
  function request({ kind, name, ms }) {
    if (!requested.has(name)) setTimeout(() => reply(kind, name), ms);
    requested.add(name);
  }
  return { effects: [], request, start: Date.now() };
}

async function runPlain(tree) {
  const notices = new Subject();
  const answers = new Map();
  const world = worldOf((kind, name) =>
    kind === "notice" ? notices.next({ name, value: name }) : answers.get(name)?.(name),
  );
  const onInterrupt = ({ value }) => new Promise((resolve) => answers.set(value, resolve));
  const state = graphFor(tree, world).run({}, { notices, onInterrupt });
  await vi.runAllTimersAsync();
  return state;
}

async function runDurable(tree) {
  const ids = new Map();
  const world = worldOf(async (kind, name) => {
    // A wait that has lost may be withdrawn, and the run may have ended.
    const reply =
      kind === "notice"
        ? runs.notify("r", name, name)
        : runs.answer("r", { [ids.get(name)]: name });
    await reply.catch(({ code }) => expect(code).toMatch(/UNKNOWN_INTERRUPT|RUN_ENDED/));
  });
  const runs = durable(graphFor(tree, world), { store: memoryStore(), pollInterval: 1e9 });
  void runs.start({}, { runId: "r" });
  for (let alarm; ;) {
    await vi.advanceTimersByTimeAsync(0);
    const { status, state, wakeAt, interrupts, error } = await runs.get("r");
    if (status === "done") return (await runs.close(), { state, effects: world.effects });
    expect(error).toBeUndefined();
    for (const { id, value } of interrupts) ids.set(value, id);
    clearTimeout(alarm);
    if (wakeAt) alarm = setTimeout(() => void runs.resume("r"), wakeAt - Date.now());
    expect(Date.now() - world.start > 1e7 || vi.getTimerCount() === 0, "stuck").toBe(false);
    await vi.advanceTimersToNextTimerAsync();
  }
}

it("gives the same result in a plain run and a durable one, and runs no effect twice", async () => {
  const property = fc.asyncProperty(trees, async (tree) => {
    vi.clearAllTimers();
    const plain = await runPlain(tree);
    const { state, effects } = await runDurable(tree);
    expect(state).toEqual(plain);
    expect(effects).toEqual([...new Set(effects)]);
  });
  await fc.assert(property, { seed: 23, numRuns: 300 });
});

// Random graphs whose steps charge and can be refunded, and the bank that keeps count.
import { setImmediate as tick } from "node:timers/promises";
import fc from "fast-check";
import { expect } from "vitest";
import { GraphBuilder, START } from "rxfabric";
import { Log } from "../../durable/kit.js";

const rarely = (inEvery) => fc.nat(inEvery - 1).map((n) => n === 0);

const options = {
  undoable: fc.nat(3).map((n) => n > 0),
  retry: rarely(3),
  onError: rarely(5),
  undoing: fc.constantFrom("at once", "at once", "slowly", "by asking", "at the second try"),
};

const aLeaf = fc.record({
  ...options,
  kind: fc.constantFrom("sync", "slow", "slow", "once", "asks", "once and asks", "each"),
  fails: fc.constantFrom(...Array(7).fill("never"), "at first", "at first", "always"),
});

/** Stages, one after another, whose nodes run side by side. */
const aSaga = (depth, kinds) => {
  const nesting = () =>
    fc.record({ ...options, kind: fc.constantFrom(...kinds), inner: aSaga(depth - 1, kinds) });
  const aNode = depth > 0 ? fc.oneof(aLeaf, aLeaf, nesting()) : aLeaf;
  const aStage = fc.array(aNode, { minLength: 1, maxLength: 2 });
  return fc.array(aStage, { minLength: depth > 1 ? 2 : 1, maxLength: depth > 1 ? 3 : 2 });
};

export const aRandomSaga = aSaga(2, ["subgraph", "subgraph", "call", "spawn", "detach"]);

/** It outlasts crashes. A charge is named by its run and its step, and counts once however often it is made. */
export class Bank {
  /** For each charge, those that its step had seen. */
  readonly charges = new Map<string, readonly string[]>();
  readonly refunds: { charge: string; id: string }[] = [];
  readonly ids = new Map<string, string>();
  private readonly tried = new Set<string>();

  isFirst(key) {
    return !this.tried.has(key) && !!this.tried.add(key);
  }

  /** A compensation learns which step it undoes from its attempt. */
  readonly undoes = new Map<string, string>();
  readonly middleware = ({ runId, stepId, compensates }, next) => {
    if (compensates) this.undoes.set(`${runId} ${stepId}`, `${runId} ${compensates}`);
    return next();
  };

  /** Each charge that no result holds is refunded by one compensation, after those that followed it. */
  expectBalance(kept: Set<string>, mayBeKept: (charge: string) => boolean = () => false) {
    const refunded = [...new Set(this.refunds.map(({ charge }) => charge))];
    const owed = [...this.charges.keys()].filter((charge) => !kept.has(charge));
    const isMissed = (charge) => !refunded.includes(charge) && !mayBeKept(charge);
    expect(owed.filter(isMissed), "not refunded").toEqual([]);
    expect(
      refunded.filter((charge) => !owed.includes(charge)),
      "refunded in vain",
    ).toEqual([]);
    const ids = new Set(this.refunds.map(({ id }) => id));
    expect(ids.size, "ids of refunds").toBe(refunded.length);
    const all = new Set([...ids, ...this.ids.values()]);
    expect(all.size, "ids of all").toBe(ids.size + this.ids.size);
    refunded.forEach((charge, at) => {
      const earlier = refunded.slice(0, at);
      const seen = this.charges.get(charge).filter((other) => earlier.includes(other));
      expect(seen, `refunded before ${charge}`).toEqual([]);
    });
  }
}

const chargeOf = ({ runId, stepId }) => `${runId} ${stepId}`;

/** The graph, and then the graphs that it spawns. A node of a dead process reaches no bank. */
export function graphsOf(saga, bank: Bank, life = { isDead: false }) {
  const spawned = [];
  const reach = (act) => (life.isDead ? new Promise(() => {}) : act());

  function nodeOf(node, name) {
    const { kind, fails, undoable, retry, onError, undoing } = node;
    const charge = ({ log }, ctx) => {
      if (undoable && !life.isDead) {
        bank.charges.set(chargeOf(ctx), log);
        bank.ids.set(chargeOf(ctx), ctx.id);
      }
      return { log: [chargeOf(ctx)] };
    };
    const mayFail = () => {
      if (life.isDead) return;
      if (fails === "always" || (fails === "at first" && bank.isFirst(name))) throw new Error(name);
    };
    const inner = node.inner && build(node.inner, name);
    if (kind === "spawn" || kind === "detach") spawned.push(inner);
    const around = (run) => async (state, ctx) => {
      const own = await ctx.once("charge", () => charge(state, ctx));
      return { log: [...((await run(ctx)).log ?? []), ...own.log] };
    };
    const body = {
      sync: (state, ctx) => (mayFail(), charge(state, ctx)),
      slow: async (state, ctx) => {
        mayFail();
        const delta = charge(state, ctx);
        await tick();
        return delta;
      },
      asks: async (state, ctx) => (await ctx.interrupt(), mayFail(), charge(state, ctx)),
      once: around(async () => (await tick(), mayFail(), {})),
      "once and asks": around(async (ctx) => (await ctx.interrupt(), mayFail(), {})),
      async *each(state, ctx) {
        if (ctx.emitted === 0) yield charge(state, ctx);
        await tick();
        mayFail();
      },
      call: around((ctx) => ctx.call("k", inner, {})),
      spawn: around((ctx) => ctx.spawn("k", inner, {})),
      detach: around((ctx) => ctx.spawn("k", inner, {}, { detach: true })),
      subgraph: inner,
    }[kind];
    const compensate = async (_state, ctx) => {
      if (undoing === "slowly") await tick();
      if (undoing === "by asking") await ctx.interrupt();
      await reach(() => {
        if (undoing === "at the second try" && bank.isFirst(ctx.id))
          throw new Error("bank is down");
        bank.refunds.push({ charge: bank.undoes.get(chargeOf(ctx)), id: ctx.id });
      });
    };
    return [
      body,
      {
        each: kind === "each",
        ...(retry && { retry: { count: 1 } }),
        ...(onError && {
          onError: (_error, state, ctx) => (inner && kind === "subgraph" ? {} : charge(state, ctx)),
        }),
        ...(undoable && kind !== "subgraph" && { compensate }),
        // It is let finish as a whole.
        ...(kind === "subgraph" && undoing === "slowly" && { compensate: () => tick() }),
      },
    ];
  }

  function build(stages, name) {
    const builder = new GraphBuilder(Log);
    let before = [START];
    stages.forEach((nodes, stage) => {
      const names = nodes.map((_, at) => `${name}.${stage}${"ab"[at]}`);
      nodes.forEach((node, at) => {
        const [body, options] = nodeOf(node, names[at]);
        builder.addNode(names[at], body, { ...options, actionMode: "settled" });
        for (const source of before) builder.addEdge(source, names[at]);
      });
      before = names;
    });
    return builder.build({ name, use: [bank.middleware] });
  }

  return [build(saga, "saga"), ...spawned];
}

import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "rxfabric/client";
import { eventually, graphOf, say, served } from "./kit.js";

const graph = graphOf(async ({ messages }, ctx) => {
  if (messages.at(-1).content === "ask") await ctx.interrupt("?");
});
const idsOf = (threads) => threads.map(({ id }) => id);

/** Each turn is a second later than the one before. */
function turnsIn(runs) {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return async (threadId, user, text = "Hi") => {
    vi.setSystemTime(Date.now() + 1000);
    await runs.outcome(await runs.thread(threadId).send(say(text), { metadata: { user } }));
  };
}

describe("runs.threads", () => {
  test("lists threads by their labels, the latest first, a page at a time", async () => {
    const { runs } = served(graph);
    const turn = turnsIn(runs);
    for (const id of ["a", "b", "c"]) await turn(id, "ann");
    await turn("other", "bob");
    await turn("a", "bob", "ask");
    await runs.thread("a").label({ title: "Tabs" });

    const metadata = { user: "ann" };
    const first = await runs.threads({ metadata, limit: 2 });
    expect(first[0]).toEqual({
      id: "a",
      metadata: { user: "ann", title: "Tabs" },
      status: "paused",
      updatedAt: Date.now(),
    });
    expect(idsOf(first)).toEqual(["a", "c"]);
    await runs.thread("c").delete();
    expect(idsOf(await runs.threads({ metadata, after: first.at(-1) }))).toEqual(["b"]);
    expect(idsOf(await runs.threads())).toEqual(["a", "other", "b"]);
  });

  test("shows a title that a node has set, or that was set before the first run", async () => {
    const { runs } = served(graphOf((_, ctx) => runs.thread(ctx.threadId).label({ title: "Hi" })));
    await runs.thread("a").label({ pinned: "yes" });
    await runs.start(say("Hi"), { threadId: "a", metadata: { user: "ann" } });
    const [{ metadata }] = await runs.threads({ metadata: { user: "ann" } });
    expect(metadata).toEqual({ pinned: "yes", user: "ann", title: "Hi" });
  });

  test("refuses bad labels and options, and stores nothing", async () => {
    const { runs } = served(graph);
    const thread = runs.thread("a");
    for (const labels of [undefined, "title", { title: 7 }, { title: "x".repeat(1025) }])
      await expect(thread.label(labels)).rejects.toMatchObject({ code: "INVALID_OPTION" });
    for (const query of [{ after: "a" }, { limit: -1 }, { metadata: { user: undefined } }])
      await expect(runs.threads(query)).rejects.toMatchObject({ code: "INVALID_OPTION" });
    expect(await runs.threads()).toEqual([]);
    await thread.label(Object.fromEntries(Array.from({ length: 32 }, (_, at) => [at, ""])));
    await expect(thread.label({ more: "" })).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  });
});

describe("GET threads", () => {
  const allow = ["read", "send", "list"];
  const authorize = (request) => ({ metadata: { user: request.headers.get("user") } });

  test("gives a client its own threads, whatever its address asks for", async () => {
    const { runs, fetch } = served(graph, { allow, authorize });
    const as = (user) => connect("/", { fetch, headers: { user } });
    const odd = "a/b?&afterId=ü +";
    for (const id of ["first", odd]) await runs.outcome(await as("ann").thread(id).send(say("Hi")));
    await runs.outcome(await as("bob").thread("secret").send(say("Hi")));
    await runs.thread(odd).label({ title: "<Tabs>" });

    const all = await as("ann").threads();
    expect(all).toEqual(await runs.threads({ metadata: { user: "ann" } }));
    expect(idsOf(all).sort()).toEqual([odd, "first"]);
    expect(await as("ann").threads({ limit: 1 })).toEqual([all[0]]);
    for (const at of [0, 1])
      expect(await as("ann").threads({ after: all[at] })).toEqual(all.slice(at + 1));
    const response = await fetch("/threads?user=bob&metadata[user]=bob", {
      headers: { user: "ann" },
    });
    expect((await response.json()).threads).toEqual(all);
  });

  test("is closed by default", async () => {
    const { client, storeCalls } = served(graph, { authorize: () => ({ metadata: { a: "b" } }) });
    await expect(client().threads()).rejects.toMatchObject({ code: "FORBIDDEN" });
    expect(storeCalls).not.toContain("listThreads");
  });

  test.each([true, { metadata: {} }, { metadata: { user: undefined } }])(
    "is refused, and reported, if authorize gives %j",
    async (permission) => {
      const { client, storeCalls, reported } = served(graph, {
        allow,
        authorize: () => permission,
      });
      await expect(client().threads()).rejects.toMatchObject({ code: "FORBIDDEN" });
      await eventually(() => expect(reported).toMatchObject([{ code: "INVALID_OPTION" }]));
      expect(storeCalls).not.toContain("listThreads");
    },
  );

  test.each([
    "limit=101",
    "limit=-1",
    "limit=",
    "afterId=a",
    "afterId=%00&afterTime=1",
    "afterId=a&afterTime=x",
  ])("refuses ?%s", async (query) => {
    const { fetch } = served(graph, { allow, authorize });
    expect((await fetch(`/threads?${query}`, { headers: { user: "ann" } })).status).toBe(400);
  });
});

import { describe, expect, it } from "vitest";
import { AWKWARD_TEXTS, newRun, nextMillisecond, race, tally, turn } from "./inputs.js";
import { move, store } from "./subject.js";

const list = (query = {}) => store.listThreads({ limit: 100, ...query });
const threadIds = async (query = {}) => (await list(query)).map(({ id }) => id);
const only = async () => (await list())[0]!;

export function threadList() {
  describe("the list of threads", () => {
    it("moves a thread up when a run is created or ends, or it is written to", async () => {
      const metadata = { user: "7" };
      async function expectAfter(write: () => Promise<unknown>, order: string) {
        await nextMillisecond();
        await write();
        expect([await threadIds(), await threadIds({ metadata })]).toEqual([
          [...order],
          [...order],
        ]);
      }
      await expectAfter(() => store.create(turn("a", { metadata }), []), "t");
      await expectAfter(() => store.create(turn("b", { metadata, threadId: "u" }), []), "ut");
      await expectAfter(() => move("a", "paused", { threadEntry: "log" }), "ut");
      await expectAfter(() => store.labelThread("t", { title: "x" }, 9), "ut");
      await expectAfter(() => move("a", "done"), "tu");
      await expectAfter(() => store.create(turn("c", { threadId: "u" }), []), "ut");
      await expectAfter(() => store.writeThread("t", { expect: 1, entry: "x", prune: true }), "tu");
      await expectAfter(() => store.deleteThread("t"), "u");
    });

    it("gives the status of the holder, or else of the newest run that was not taken in", async () => {
      await store.labelThread("t", {}, 9);
      expect(await only()).toEqual({
        id: "t",
        metadata: {},
        status: "done",
        updatedAt: expect.any(Number),
      });
      await store.create(turn("a", { status: "paused" }), []);
      await store.create(turn("b"), []);
      expect((await only()).status).toBe("paused");
      await move("a", "failed", { takes: [{ runId: "b", token: "first", entry: "e" }] });
      expect((await only()).status).toBe("failed");
    });

    it("has the metadata of the first run under the labels, whichever came first", async () => {
      await store.labelThread("t", { title: "early" }, 9);
      await store.create(turn("a", { metadata: { title: "x", user: "7", plan: "free" } }), []);
      await store.create(turn("b", { metadata: { user: "8", more: "x" } }), []);
      await store.labelThread("t", { plan: "paid" }, 9);
      for (const runId of "ab") await store.delete(runId);
      expect((await only()).metadata).toEqual({ title: "early", user: "7", plan: "paid" });
      expect(await threadIds({ metadata: { user: "7", plan: "paid" } })).toEqual(["t"]);
      expect(await threadIds({ metadata: { user: "7", plan: "free" } })).toEqual([]);
    });

    it("forgets the labels of a thread that goes with its last run", async () => {
      await store.create(turn("a", { metadata: { user: "7" } }), []);
      await store.labelThread("t", { title: "x" }, 9);
      await store.delete("a");
      expect(await list()).toEqual([]);
      await store.create(turn("b", { metadata: { user: "8" } }), []);
      expect((await only()).metadata).toEqual({ user: "8" });
    });

    it("refuses labels past the limit, also when they come at once", async () => {
      expect([await store.labelThread("t", { a: "1" }, 0), await list()]).toEqual(["full", []]);
      const outcomes = await race((i) => store.labelThread("t", { [i]: "x" }, 5));
      expect(tally(outcomes)).toEqual({ ok: 5, full: 25 });
      const [key] = Object.keys((await only()).metadata);
      expect(await store.labelThread("t", { [key!]: "y" }, 5)).toBe("ok");
    });

    it.each([{}, { user: "7" }])(
      "pages through those with %j by time and bytes",
      async (metadata) => {
        // The last two are in one order as bytes, and in the other as UTF-16.
        const texts = [...AWKWARD_TEXTS, "\uff5e", "\u{1f9f5}"];
        const labelsOf = (text: string) =>
          Object.fromEntries([
            ["user", "7"],
            [text, text],
          ]);
        await Promise.all(
          texts.map((id) => store.create(newRun(id, { threadId: id, metadata: labelsOf(id) }), [])),
        );
        const all = await list({ metadata });
        const bytes = ({ id }) => Buffer.from(id);
        expect(all).toHaveLength(texts.length);
        expect(all).toEqual(
          all.toSorted((a, b) => b.updatedAt - a.updatedAt || bytes(b).compare(bytes(a))),
        );
        for (const [place, after] of all.entries()) {
          expect(await threadIds({ metadata: labelsOf(after.id) })).toEqual([after.id]);
          expect(await list({ metadata, after, limit: 2 })).toEqual(
            all.slice(place + 1, place + 3),
          );
        }
        await store.deleteThread(all[0]!.id);
        expect(await list({ metadata, after: all[0] })).toEqual(all.slice(1));
      },
    );
  });
}

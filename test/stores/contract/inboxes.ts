import { beforeEach, describe, expect, it } from "vitest";
import {
  commit,
  FINISHED,
  LAST_DATE,
  lease,
  message,
  newRun,
  nextMillisecond,
  race,
  tally,
} from "./inputs.js";
import { claim, due, move, store } from "./subject.js";

export function inboxes() {
  describe("inboxes", () => {
    beforeEach(() => store.create(newRun("r", { graph: "g" }), ["a"]).then(() => {}));

    it("stores messages in order, and disturbs no commit", async () => {
      const before = await store.get("r");
      await nextMillisecond();
      for (const text of "xyy") expect(await store.post("r", message(text))).toBe("ok");
      const inbox = { length: 3, seen: 0, taken: 0 };
      expect(await store.get("r")).toEqual({ ...before, inbox });
      expect(await store.append("r", commit(1, ["b"]))).toBe("ok");
      const tails = await Promise.all([0, 2, 3, 2 ** 32].map((from) => store.readInbox("r", from)));
      expect(tails).toEqual([["x", "y", "y"], ["y"], [], []]);
      expect(await store.readInbox("other", 0)).toEqual([]);
    });

    it("gives the first refusal that applies", async () => {
      const full = { maxUnread: 1 };
      await store.post("r", message("x", { id: "1" }));
      expect(await store.post("r", message("y", full))).toBe("full");
      await move("r", "failed");
      expect(await store.post("r", message("y", full))).toBe("conflict");
      expect(await store.post("r", message("y", { ...full, id: "1" }))).toBe("duplicate");
      expect(await store.post("r", message("y", { id: "1", token: "second" }))).toBe("unknown");
      expect(await store.post("other", message("y"))).toBe("unknown");
      expect(await store.readInbox("r", 0)).toEqual(["x"]);
    });

    it("has room again once messages are taken, and keeps its progress", async () => {
      const post = () => store.post("r", message("x", { maxUnread: 1 }));
      await post();
      await store.append("r", commit(1, [], { inbox: { seen: 1, taken: 0 } }));
      expect(await post()).toBe("full");
      await store.append("r", commit(1, [], { inbox: { seen: 1, taken: 1 } }));
      await store.append("r", commit(1, []));
      await move("r", "paused");
      expect(await post()).toBe("ok");
      expect((await store.get("r"))!.inbox).toEqual({ length: 2, seen: 1, taken: 1 });
    });

    it("goes with its run", async () => {
      await store.post("r", message("x", { id: "1" }));
      await store.delete("r");
      await store.create(newRun("r"), []);
      expect(await store.post("r", message("y", { id: "1" }))).toBe("ok");
      expect(await store.readInbox("r", 0)).toEqual(["y"]);
    });

    it("stores each id once, and no more than fit, in a race", async () => {
      const twice = await race((i) => store.post("r", message("x", { id: `${i % 10}` })));
      expect(tally(twice)).toEqual({ ok: 10, duplicate: 20 });
      const many = await race(() => store.post("r", message("y", { maxUnread: 15 })));
      expect(tally(many)).toEqual({ ok: 5, full: 25 });
      expect(await store.readInbox("r", 0)).toHaveLength(15);
    });

    it("loses no message that races with a pause", async () => {
      await race((i) => store.create(newRun(`${i}`, { graph: "g" }), []));
      await race((i) => {
        const pause = { status: "paused", wakeAt: LAST_DATE, inbox: { seen: 0, taken: 0 } };
        const calls = [
          () => store.post(`${i}`, message("x")),
          () => store.append(`${i}`, commit(0, [], pause)),
        ];
        return Promise.all((i % 2 ? calls : calls.reverse()).map((call) => call()));
      });
      expect(await due()).toHaveLength(30);
    });

    it("takes a message in the statuses that it expects, under its conditions", async () => {
      await move("r", "running", { lease: lease("me") });
      for (const wrong of [
        { expect: FINISHED },
        { expect: [] },
        { fence: 0 },
        { inboxLength: 1 },
      ]) {
        expect(await store.post("r", message("x", { ...wrong, cancels: true }))).toBe("conflict");
      }
      expect(await store.get("r")).not.toHaveProperty("cancelling");
      expect(await store.post("r", message("y", { fence: 1, inboxLength: 0 }))).toBe("ok");
      await move("r", "failed");
      expect(await store.post("r", message("z", { expect: ["failed"] }))).toBe("ok");
      expect(await store.readInbox("r", 0)).toEqual(["y", "z"]);
      expect(await due()).toEqual([]);
    });

    it.each(["running", "done"])(
      "refuses a %s commit that has missed a message",
      async (status) => {
        await store.post("r", message("x"));
        const append = (inboxLength) => store.append("r", commit(1, [], { status, inboxLength }));
        expect([await append(0), await append(1)]).toEqual(["conflict", "ok"]);
      },
    );

    it.each(FINISHED)("is cancelling from a cancel until it is %s", async (end) => {
      await store.post("r", message("x"));
      expect(await store.get("r")).not.toHaveProperty("cancelling");
      await store.post("r", message("stop", { cancels: true }));
      await store.post("r", message("y"));
      await store.append("r", commit(1, ["step"]));
      await move("r", "paused");
      expect(await claim(["r"])).toMatchObject([{ cancelling: true }]);
      await move("r", end);
      expect(await store.get("r")).not.toHaveProperty("cancelling");
    });

    it("lets one of many messages past a condition on the inbox's length", async () => {
      const outcomes = await race(() => store.post("r", message("x", { inboxLength: 0 })));
      expect(tally(outcomes)).toEqual({ ok: 1, conflict: 29 });
    });
  });
}

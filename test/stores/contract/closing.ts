import { expect, it } from "vitest";
import { commit, lease, message, newRun, tally, times } from "./inputs.js";
import { claim, due, store } from "./subject.js";

export function closing() {
  it("finishes the calls under way when it closes, and refuses later ones", async () => {
    const creates = times(30, (i) => store.create(newRun(`${i}`), []));
    await Promise.all([store.close(), store.close()]);
    expect(tally(await Promise.all(creates))).toEqual({ ok: 30 });
    for (const call of [
      () => store.create(newRun("r"), []),
      () => store.append("0", commit(0, [])),
      () => store.get("0"),
      () => store.list({}),
      () => store.read("0", 0),
      () => store.readThread("t", 0),
      () => store.delete("0"),
      () => due(),
      () => claim(["0"]),
      () => store.renew(["0"], lease("me")),
      () => store.leased("me"),
      () => store.post("r", message("x")),
      () => store.readInbox("r", 0),
      () => store.getThread("t"),
      () => store.readThreadAt("t", [0]),
      () => store.writeThread("t", { expect: 0, entry: "x" }),
      () => store.deleteThread("t"),
      () => store.listThreads({ limit: 1 }),
      () => store.labelThread("t", {}, 1),
      () => store.sweep({ graph: "g", status: "done", before: 1, limit: 1 }),
      () => store.followedUp({ runId: "0", token: "first", length: 0 }),
      () => store.readMemory({ name: "m", key: "k" }),
      () => store.addToMemory({ name: "m", key: "k", entry: "x" }),
      () => store.foldMemory({ name: "m", key: "k", entry: "x", token: "t", length: 1 }),
      () => store.deleteMemory({ name: "m", key: "k" }),
      () => store.readFile({ runId: "0" }, "x"),
      () => store.schedules("s"),
      () => store.writeSchedule({ scope: "s", name: "n", expect: null, next: null }),
    ]) {
      await expect(call()).rejects.toMatchObject({
        code: "STORE_FAILED",
        message: expect.stringContaining("is closed"),
      });
    }
  });

  it("lets texts be published and listened for without an error, also once it is closed", async () => {
    const stop = store.listen("topic", () => {});
    await expect(store.publish("topic", "x".repeat(20_000))).resolves.toBeUndefined();
    await store.close();
    await expect(store.publish("topic", "x")).resolves.toBeUndefined();
    stop();
    store.listen("topic", () => {})();
  });
}

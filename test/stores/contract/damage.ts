import { expect, it } from "vitest";
import type { Store } from "../../../src/durable/store/store.js";
import { commit, HOLDING, newRun } from "./inputs.js";

/** What a store must do when `lose` takes the row of an entry away behind its back. */
export function damageContract(
  open: () => Promise<Store>,
  lose: (table: "entries" | "thread_entries" | "memory_entries", entry: string) => unknown,
) {
  it.each(["a", "b", "c"])("reports the loss of entry %s of a, b and c", async (lost) => {
    const store = await open();
    await store.create(newRun("r", { threadId: "t" }), []);
    for (const entry of "abc")
      await store.append("r", commit(HOLDING, [entry], { threadEntry: entry }));
    await lose("entries", lost);
    await lose("thread_entries", lost);
    const damaged = (owner: string) => ({
      code: "DAMAGED_JOURNAL",
      message: expect.stringContaining(owner),
    });
    for (const from of [0, "abc".indexOf(lost)]) {
      await expect(store.read("r", from)).rejects.toMatchObject(damaged('run "r"'));
      for (const page of [
        { entries: 3, bytes: 1000 },
        { entries: 1000, bytes: "abc".indexOf(lost) - from + 1 },
      ]) {
        await expect(store.read("r", from, page)).rejects.toMatchObject(damaged('run "r"'));
      }
      await expect(store.readThread("t", from)).rejects.toMatchObject(damaged('thread "t"'));
    }
    expect(await store.delete("r")).toBe(true);
    await store.close();
  });

  it("reports the loss of a memory's entry", async () => {
    const store = await open();
    const memory = { name: "m", key: "k" };
    for (const entry of "abc") await store.addToMemory({ ...memory, entry });
    await lose("memory_entries", "a");
    await expect(store.readMemory(memory)).rejects.toMatchObject({
      code: "DAMAGED_JOURNAL",
      message: expect.stringContaining('memory "m"'),
    });
    expect(await store.deleteMemory(memory)).toBe(true);
    await store.close();
  });
}

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { expect, it, onTestFinished, vi } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { graph } from "../../../examples/order/graph.js";
import { bundleIn } from "../bundle.js";
import { passTime } from "../../durable/desk-kit.js";
import { entriesOf, tempFolder } from "../../durable/kit.js";

const DAY = 24 * 3_600_000;

it("the order example goes on after its worker is killed at each wait and replaced by version 2, and exits after close()", async () => {
  const cwd = tempFolder();
  const outfile = await bundleIn(cwd, "examples/order/main.ts");
  const order = async (command, ...more) =>
    (await promisify(execFile)(process.execPath, [outfile, command, "A-1", ...more], { cwd }))
      .stdout;

  let printed = "";
  async function workUntil(shown, signal, ...version) {
    const worker = spawn(process.execPath, [outfile, "work", ...version], { cwd });
    onTestFinished(() => void worker.kill("SIGKILL"));
    worker.stdout.on("data", (text) => (printed += text));
    await vi.waitFor(async () => expect(`${await order("show")}${printed}`).toMatch(shown), {
      timeout: 30_000,
    });
    worker.kill(signal);
    return once(worker, "close");
  }

  await order("place", "--remind", "0.2");
  await workUntil(/^paused, unpaid\nwaits for paid\nWorking.*\nReminded/, "SIGKILL", "--old");
  await Promise.all([order("pay"), order("pay")]);
  await workUntil(/^paused, paid\n.*\nPaid 80\nasks: Ship the kettle/, "SIGKILL");
  await order("approve");
  expect(await workUntil(/^done, shipped/, "SIGTERM")).toEqual([0, null]);
  expect(printed.match(/^(Reminded|Packed|Shipped)/gm)).toEqual(["Reminded", "Shipped"]);
}, 120_000);

it.each([
  [true, "shipped"],
  [undefined, "escalated"],
])(
  "the order example, cut after any entry, ends the same with the verdict %s",
  async (ship, stage) => {
    const log = vi.spyOn(console, "log").mockImplementation(() => {});
    onTestFinished(() => log.mockRestore());
    async function finish(store) {
      const runs = durable(graph, { store, background: false });
      for (let outcome; (outcome = await runs.resume("r")).status === "paused";) {
        const [question] = outcome.interrupts;
        if (question && ship) await runs.answer("r", { [question.id]: { ship } });
        else if (question || outcome.waits.length > 1) passTime(3 * DAY);
        else await runs.notify("r", "paid", { amount: 80 });
      }
      return (await runs.get("r")).state;
    }
    const whole = memoryStore();
    await durable(graph, { store: whole }).start({ item: "kettle" }, { runId: "r" });
    const uncut = await finish(whole);
    expect([uncut.stage, ...uncut.log.slice(0, 2)]).toEqual([
      stage,
      "Reminded about the kettle",
      "Paid 80",
    ]);

    const [record, texts] = [await whole.get("r"), await whole.read("r", 0)];
    for (let cut = 2; cut < texts.length; cut++) {
      const last = entriesOf(texts)[cut - 1];
      vi.setSystemTime(entriesOf(texts.slice(0, cut)).findLast(({ at }) => at).at);
      const store = memoryStore();
      const { status = "running" } = last;
      await store.create({ ...record, status }, texts.slice(0, cut));
      const used = entriesOf(texts.slice(0, cut)).filter(
        ({ message }) => message !== undefined,
      ).length;
      for (const text of (await whole.readInbox("r", 0)).slice(0, used)) {
        await store.post("r", { token: record.token, expect: [status], text, maxUnread: 9 });
      }
      expect(await finish(store)).toEqual(uncut);
    }
  },
);

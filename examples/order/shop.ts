// The runs of one process of the shop: its orders, their children, and the nightly report.
import { durable, type Store } from "rxfabric/durable";
import { graph as version1 } from "./graph.js";
import { reportOn } from "./report.js";
import { graph as version2, pack } from "./version-2.js";

const DAY = 24 * 3_600_000;

/** With `isOld`, it is a process from before version 2 was deployed. */
export function openShop(store: Store, { works = false, isOld = false } = {}) {
  const options = { store, background: works, retain: { done: 30 * DAY } };
  const orders = isOld
    ? durable(version1, options)
    : durable(version2, { ...options, previous: [version1] });
  const reports = durable(reportOn(store), options);
  const all = [orders, durable(pack, options), reports];

  return {
    orders,
    reports,
    async work() {
      await reports.schedule("nightly", { cron: "0 2 * * *", timeZone: "Europe/Lisbon" });
      for (const runs of all) runs.work();
    },
    /** A customer's orders go on one at a time. */
    place: (orderId: string, customer: string, item: string, remindAfter: number) =>
      orders.submit(
        { item, remindAfter, reviewWithin: 60_000 },
        { runId: orderId, lock: `customer:${customer}` },
      ),
    close: () => Promise.all(all.map((runs) => runs.close())),
  };
}

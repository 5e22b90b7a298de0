import type { Store } from "../../src/durable/store/store.js";
import { closing } from "./contract/closing.js";
import { dueRuns } from "./contract/due.js";
import { inboxes } from "./contract/inboxes.js";
import { journals } from "./contract/journals.js";
import { leases } from "./contract/leases.js";
import { locks } from "./contract/locks.js";
import { agreesWithModel } from "./contract/model.js";
import { races } from "./contract/races.js";
import { records } from "./contract/records.js";
import { sharedData } from "./contract/shared-data.js";
import { openForEachTest } from "./contract/subject.js";
import { sweeps } from "./contract/sweeps.js";
import { threadList } from "./contract/thread-list.js";
import { threads } from "./contract/threads.js";
import { ties } from "./contract/ties.js";

export { damageContract } from "./contract/damage.js";
export * from "./contract/inputs.js";

/** What every store must do. `open` gives an empty one. */
export function storeContract(open: () => Store | Promise<Store>) {
  openForEachTest(open);
  journals();
  records();
  dueRuns();
  leases();
  inboxes();
  threads();
  threadList();
  locks();
  ties();
  sweeps();
  sharedData();
  races();
  agreesWithModel();
  closing();
}

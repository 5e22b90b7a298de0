import { afterEach, beforeEach } from "vitest";
import type { Store } from "../../../src/durable/store/store.js";
import { commit, EVERY_STATUS, idsOf, lease } from "./inputs.js";

/** The store of the test that is running. */
export let store: Store;

export function openForEachTest(open: () => Store | Promise<Store>): void {
  beforeEach(async () => {
    store = await open();
  });
  afterEach(() => store.close());
}

export const ids = async (query = {}) => idsOf(await store.list(query));

export const due = async (more = {}) => {
  const scope = "queue" in more ? {} : { graph: "g" };
  return idsOf(await store.due({ ...scope, now: 0, recover: false, limit: 1000, ...more }));
};

export const claim = (runIds: string[], more = {}) =>
  store.claim({ runIds, lease: lease("me"), now: 0, recover: false, ...more });

export const move = (runId: string, status: string, more = {}) =>
  store.append(runId, commit(EVERY_STATUS, [], { status, ...more }));

export const holder = async () => (await store.getThread("t"))?.heldBy;

export async function everything() {
  const runs = await store.list({});
  const journals = await Promise.all(runs.map((run) => store.read(run.runId, 0)));
  return { runs, journals, log: await store.readThread("t", 0) };
}

export const followUp = async (runId: string) => store.followedUp((await store.get(runId))!);

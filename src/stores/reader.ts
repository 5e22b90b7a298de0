import type { Store } from "../durable/store/store.js";

/** A store that was opened only to be read. */
export interface StoreReader {
  readonly store: Store;
  /** False if opening it for writing would migrate it. */
  readonly isCurrent: boolean;
}

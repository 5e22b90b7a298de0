import { existsSync } from "node:fs";
import { memoryStore, type Store } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { postgresReader } from "../../stores/postgres/reader.js";
import type { StoreReader } from "../../stores/reader.js";
import { sqliteReader } from "../../stores/sqlite/reader.js";

/** Where the runs are. */
export interface Source {
  readonly store: Store;
  /** For the page. It holds no password. */
  readonly label: string;
  /** True if no other process can have runs in it. */
  readonly isPrivate: boolean;
  /** Why it cannot be written, if that is so. */
  readonly readOnly?: string;
}

const NO_MODULE = "Give the command a module to start, answer or fork runs.";
const OLDER =
  "The store has an older schema, so this is a copy of it, made when the inspector started. " +
  "Open it once with this release's sqliteStore() to act on its runs.";

const POSTGRES_URL = /^postgres(ql)?:/;

/** Opens a SQLite file or a Postgres URL so that nothing can be written to it. */
export const openReader = (place: string, schema: string | undefined): Promise<StoreReader> =>
  POSTGRES_URL.test(place) ? postgresReader(place, schema) : sqliteReader(place);

/** Never migrates a store, since that would shut out the older processes that use it. */
export async function openStore(settings: {
  readonly module: string | undefined;
  readonly store: string | undefined;
  readonly schema: string | undefined;
}): Promise<Source> {
  const { module, store: place, schema } = settings;
  if (!place) return { store: memoryStore(), label: "in memory", isPrivate: true };

  const isPostgres = POSTGRES_URL.test(place);
  const about = { label: isPostgres ? "Postgres" : place, isPrivate: false };
  if (!module || isPostgres || existsSync(place)) {
    const reader = await openReader(place, schema);
    if (!module) return { ...about, store: reader.store, readOnly: NO_MODULE };
    if (!reader.isCurrent) return { ...about, store: reader.store, readOnly: OLDER };
    await reader.store.close();
  }
  const store = await (isPostgres ? postgresStore(place, { schema }) : sqliteStore(place));
  return { ...about, store };
}

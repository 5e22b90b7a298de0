import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Database } from "./pool.js";
import { runScript } from "./script.js";

/** `usable` leaves out a schema that is missing, or that the role may not use. */
const SELECT_PATH = `
  SELECT json_build_object(
    'path', current_setting('search_path'), 'user', current_user, 'usable', current_schemas(false),
    'stores', ARRAY(
      SELECT schemaname FROM pg_tables
      WHERE tablename = 'rxfabric_schema' AND schemaname = ANY (current_schemas(false))
    )
  )::text AS json`;

interface Path {
  readonly path: string;
  readonly user: string;
  readonly usable: readonly string[];
  readonly stores: readonly string[];
}

/** The names in a `search_path`, as Postgres reads them. */
const namesIn = (path: string): string[] =>
  [...path.matchAll(/"((?:[^"]|"")*)"|[^,\s]+/g)].map(
    ([plain, quoted]) =>
      quoted?.replaceAll('""', '"') ?? plain.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );

/**
 * The schema of a store that was given none: the first on the `search_path`. To go on to a later one
 * could show a tenant another's runs, and to make a new store in front of one could hide a user's own.
 */
export async function findDefaultSchema(database: Database): Promise<string> {
  const [row] = await runScript<{ json: string }>(database, {}, SELECT_PATH);
  const { path, user, usable, stores } = JSON.parse(row!.json) as Path;
  // The default path starts with the role's own schema, which most roles lack.
  const [first = ""] = namesIn(path)
    .filter((name) => name !== "pg_catalog" && (name !== "$user" || usable.includes(user)))
    .map((name) => (name === "$user" ? user : name));

  if (!usable.includes(first)) {
    throw new GraphError(
      "INVALID_OPTION",
      `The search_path starts with the schema ${quote(first)}, which is missing or closed to this ` +
        'role. Name the schema of the store in the option "schema".',
    );
  }
  const [other] = stores;
  if (other !== undefined && !stores.includes(first)) {
    throw new GraphError(
      "INVALID_OPTION",
      `The search_path starts with the schema ${quote(first)}, which has no store, but ` +
        `${quote(other)} has one. Name the one that you mean in the option "schema".`,
    );
  }
  return first;
}

import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { describe } from "vitest";
import { version2Contract } from "../durable/version-2";
import { usePostgres } from "./postgres-kit";

const { execute, open } = usePostgres();
const dump = gunzipSync(
  readFileSync(new URL("../stores/fixtures/schema-2.sql.gz", import.meta.url)),
);

describe("a Postgres store of version 2", () => {
  version2Contract(() => execute(String(dump)).then(() => open()));
});

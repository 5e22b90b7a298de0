import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { beforeEach, describe } from "vitest";
import { version3Contract } from "../../../durable/format/version-3";
import { usePostgres } from "./kit";

const { execute, open } = usePostgres();
const dump = gunzipSync(
  readFileSync(new URL("../../../stores/fixtures/schema-3.sql.gz", import.meta.url)),
);

beforeEach(async () => void (await execute(String(dump))));

describe("a Postgres store of version 3", () => version3Contract(() => open()));

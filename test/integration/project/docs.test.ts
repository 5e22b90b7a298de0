import { afterAll, beforeAll, expect, it } from "vitest";
import { TUTORIAL, pages, samplesOf, writePrograms } from "../../project/samples.js";
import { startPostgres, startRedis } from "../servers.js";

const withProgram = pages.filter((page) => samplesOf(page).length > 0 && page !== TUTORIAL);
const programs = writePrograms(withProgram);
let postgres, redis;

beforeAll(async () => {
  postgres = await startPostgres();
  redis = await startRedis();
});

afterAll(async () => {
  await Promise.all([postgres?.stop(), redis?.stop()]);
  programs.remove();
});

/** Only these pages are told of the servers, since the others promise to need none. */
const NEED_SERVERS = ["docs/production.md", "docs/stores.md"];

it("the manual's samples compile strictly", async () => {
  expect(await programs.compile()).toBe("");
});

it.each(withProgram)("the samples of %s run", async (page) => {
  const servers = { DATABASE_URL: postgres.url, REDIS_URL: redis.url };
  const env = NEED_SERVERS.includes(page) ? servers : {};
  await expect(programs.execute(page, env)).resolves.toBeTypeOf("string");
});

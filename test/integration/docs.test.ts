import { afterAll, beforeAll, expect, it } from "vitest";
import { needsServers, pages, writePrograms } from "../project/samples.js";
import { startPostgres, startRedis } from "./servers.js";

const serverPages = pages.filter(needsServers);
const programs = writePrograms(serverPages);
let postgres, redis;

beforeAll(async () => {
  postgres = await startPostgres();
  redis = await startRedis();
});

afterAll(async () => {
  await Promise.all([postgres?.stop(), redis?.stop()]);
  programs.remove();
});

it.each(serverPages)("the samples of %s run against real servers", async (page) => {
  const env = { DATABASE_URL: postgres.url, REDIS_URL: redis.url };
  await expect(programs.execute(page, env)).resolves.toBeTypeOf("string");
});

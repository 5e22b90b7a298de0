import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, it, onTestFinished } from "vitest";
import { root, run } from "../../project/samples.js";
import { startPostgres, startRedis } from "../servers.js";

it("the example's client follows its runs on the example's worker", async () => {
  const [postgres, redis] = [await startPostgres(), await startRedis()];
  onTestFinished(async () => void (await Promise.all([postgres.stop(), redis.stop()])));
  const env = { ...process.env, DATABASE_URL: postgres.url, REDIS_URL: redis.url };
  const program = (name) => ["--import", "tsx", `examples/workers/${name}.ts`];
  const worker = spawn(process.execPath, program("worker"), { cwd: root, env });
  onTestFinished(() => void worker.kill("SIGKILL"));

  const lines = (await run(process.execPath, program("client"), { env })).split("\n");
  expect(lines.filter((line) => line.startsWith("tides: "))).toEqual([
    ...["plan", "read", "read", "read", "write"].map((node) => `tides: ${node} is done`),
    "tides: papers on tides, news on tides, forums on tides",
  ]);
  worker.kill("SIGTERM");
  expect(await once(worker, "exit")).toEqual([0, null]);
});

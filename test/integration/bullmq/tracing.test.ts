import { runQueue, runWorker } from "rxfabric/bullmq";
import { memoryStore } from "rxfabric/durable";
import { tracing } from "rxfabric/otel";
import { expect, it, onTestFinished } from "vitest";
import { NESTED, idOf, inSpan, inTrace, linksOf, named, nested, paths } from "../../otel/kit.js";
import { startRedis } from "../servers.js";

it("traces two runs at once on a worker, and links their resumes on another", async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const fleet = { queue: "traced", connection: { url: redis.url }, store: memoryStore() };
  const queue = runQueue(fleet);
  onTestFinished(() => queue.close());
  let arrived = 0;
  let open;
  const together = new Promise((resolve) => (open = resolve));
  const graph = nested(async (_, { interrupt }) => {
    if (++arrived === 2) open();
    await together;
    await interrupt("Go on?");
  });
  // Started within a span, which must not become the parent of its runs.
  const startWorker = () =>
    inSpan("boot", async () => {
      const worker = runWorker(graph, { ...fleet, concurrency: 2, use: [tracing()] });
      onTestFinished(() => worker.close());
      return worker;
    });

  const first = await startWorker();
  const runIds = [await queue.submit({}), await queue.submit({})];
  const paused = await Promise.all(runIds.map((runId) => queue.outcome(runId)));
  await first.close();
  await startWorker();
  for (const { runId, interrupts } of paused) {
    await queue.resume(runId, { answers: { [interrupts[0].id]: true } });
    expect((await queue.outcome(runId)).status).toBe("done");
  }

  for (const runId of runIds) {
    const [begun, resumed] = named("invoke_workflow desk").filter(
      ({ attributes }) => attributes["rxfabric.run.id"] === runId,
    );
    expect(paths(inTrace(begun))).toEqual(NESTED);
    expect(paths(inTrace(resumed))).toEqual(NESTED.slice(0, 3));
    expect(linksOf(resumed)).toEqual([idOf(begun)]);
  }
});

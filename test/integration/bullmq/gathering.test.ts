import { Queue } from "bullmq";
import { expect, it, onTestFinished, vi } from "vitest";
import { times } from "../../stores/contract.js";
import { useServers } from "../fleet/fleet.js";

const { openFleet } = useServers();

it("gives Redis the jobs of runs that are submitted together in one round trip", async () => {
  const { queue } = await openFleet();
  const addBulk = vi.spyOn(Queue.prototype, "addBulk");
  onTestFinished(() => addBulk.mockRestore());
  const runIds = await Promise.all(times(10, () => queue.submit({})));
  const named = addBulk.mock.calls.map(([jobs]) => jobs.map(({ data }) => data.runId));
  expect(named).toEqual([runIds]);
});

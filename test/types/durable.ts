import { Redis } from "ioredis";
import { expectTypeOf } from "vitest";
import { GraphBuilder, type StateOf } from "rxfabric";
import { runQueue, runWorker, type RunQueue, type StoredEvent } from "rxfabric/bullmq";
import { durable, memoryStore, type Outcome, type RunInfo } from "rxfabric/durable";
import { State } from "./fixtures.js";

type Snapshot = StateOf<typeof State>;

interface Services {
  readonly region: string;
}

interface Approval {
  readonly approved: boolean;
}

declare const approval: Approval;

const store = memoryStore();
const plain = new GraphBuilder(State)
  .addNode("a", () => {})
  .setEntryPoint("a")
  .build();
const needy = new GraphBuilder<typeof State, Services, string>(State)
  .addNode("a", (_, { context }) => ({ title: context.region }))
  .setEntryPoint("a")
  .build();
const context: Services = { region: "eu" };

const runs = durable(plain, { store });
const outcome = await runs.start({ title: "a", votes: "ann" }, { threadId: "t" });
expectTypeOf(outcome).toEqualTypeOf<Outcome<Snapshot>>();
expectTypeOf(await runs.get("r")).toEqualTypeOf<RunInfo<Snapshot> | undefined>();
expectTypeOf((await runs.history("r"))[0]!.state).toEqualTypeOf<Snapshot>();
if (outcome.status === "paused") {
  await runs.resume("r", { answers: { [outcome.interrupts[0]!.id]: approval } });
}
await runs.fork("r", { afterStep: "s", update: { total: 1 } });
// @ts-expect-error only a paused run has interrupts
void outcome.interrupts;
// @ts-expect-error the input is checked
await runs.start({ title: 1 });
// @ts-expect-error so is a fork's update
await runs.fork("r", { afterStep: "s", update: { total: "1" } });
// @ts-expect-error a durable run pauses instead
await runs.start({}, { onInterrupt: () => 1 });

const needyRuns = durable(needy, { store });
await needyRuns.resume("r", { context });
// @ts-expect-error the context is never stored
await needyRuns.resume("r");
// @ts-expect-error nor is it copied
await needyRuns.fork("r", { afterStep: "s" });

declare const url: string;
declare const redis: Redis;
const fleet = { queue: "q", connection: { url }, store };

runWorker(plain, { ...fleet, connection: redis, workerOptions: { lockDuration: 1 } });
runWorker(needy, {
  ...fleet,
  context,
  onEvent(event) {
    if (event.type === "chunk") expectTypeOf(event.chunk).toEqualTypeOf<string>();
    if (event.type === "run-end") expectTypeOf(event.state).toEqualTypeOf<Snapshot>();
  },
  onError: (error) => console.error(error.code, error.runId),
});
// @ts-expect-error the graph needs a context
runWorker(needy, fleet);
// @ts-expect-error of its own type
runWorker(needy, { ...fleet, context: { region: 1 } });
// @ts-expect-error BullMQ would fail a job whose run is still to be done
runWorker(plain, { ...fleet, workerOptions: { maxStalledCount: 1 } });

const queue = runQueue<typeof State>(fleet);
expectTypeOf(await queue.outcome(await queue.submit({ total: 1 }))).toEqualTypeOf<
  Outcome<Snapshot>
>();
await queue.resume("r", { answers: { id: approval } });
queue.events$("r").subscribe((event) => {
  if (event.type === "run-end") expectTypeOf(event.state).toEqualTypeOf<Snapshot>();
  if (event.type === "delta") expectTypeOf(event.delta).toHaveProperty("title");
  // @ts-expect-error a client has no graph to work this state out
  if (event.type === "node-end") void event.state;
});
// @ts-expect-error the input is checked
await queue.submit({ titel: "a" });
// @ts-expect-error the context is the worker's
await queue.submit({}, { context });

const untyped: RunQueue = runQueue(fleet);
await untyped.submit({ anything: approval });
untyped.events$("r").subscribe((event: StoredEvent) => event.type);

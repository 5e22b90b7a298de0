import { asyncScheduler } from "rxjs";
import type { RecordedStep, Recording } from "../../durable/read/recording.js";
import { setAlarm, type Past, type RunHandle } from "../../engine/index.js";
import type { Shape } from "../../state/define-state.js";
import type { Write } from "../../state/write.js";
import { restoreInput } from "./restore-delta.js";

/** Lets the inputs that joined a stored run join its replay, and gives each step those that it had. */
export class RecordedSteers {
  private readonly inputs: readonly { id: string; after: number; writes: readonly Write[] }[];
  private joined = 0;

  constructor(shape: Shape, { steers = [], startedAt = 0 }: Recording) {
    this.inputs = steers.map(({ id, time, delta }) => ({
      id,
      after: time - startedAt,
      writes: restoreInput(shape, delta),
    }));
  }

  /** A run may have been stopped before any step had an input, so each also joins at its time. */
  begin(run: () => RunHandle): void {
    for (const [at, { after }] of this.inputs.entries())
      setAlarm(asyncScheduler.now() + after, () => this.joinUpTo(at + 1, run()));
  }

  /** A step that the recording lacks gets all that have joined. */
  pastOf(recorded: RecordedStep | undefined, run: RunHandle): Past | undefined {
    if (!recorded || this.inputs.length === 0) return undefined;
    const { steered = 0 } = recorded;
    this.joinUpTo(steered, run);
    return { steered };
  }

  /** More may have joined by now than had then, since a replay's times are only near those of its run. */
  afterFailure(
    recorded: RecordedStep | undefined,
    attempt: number,
    run: RunHandle,
  ): number | undefined {
    const failure = recorded?.failedAttempts[attempt - 1];
    if (!failure) return undefined;
    const { steered = 0 } = failure;
    this.joinUpTo(steered, run);
    return steered;
  }

  private joinUpTo(count: number, run: RunHandle): void {
    while (this.joined < Math.min(count, this.inputs.length)) {
      const { writes, id } = this.inputs[this.joined++]!;
      run.join(writes, id);
    }
  }
}

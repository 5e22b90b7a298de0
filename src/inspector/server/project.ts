import { durable, type DurableRuns, type RunRecord } from "rxfabric/durable";
import { toJSONSchema } from "zod/mini";
import { planOf } from "../../api/graph.js";
import { RunRepository } from "../../durable/journal/run-repository.js";
import type { Slot } from "../../state/define-state.js";
import type { Drawing, Fault, Schema, StateField } from "../protocol.js";
import { drawingOf } from "./drawing.js";
import { loadModule, stampOf, type AnyState, type UserModule } from "./load-module.js";
import type { Source } from "./open-store.js";
import { faultOf } from "./shown.js";

const WATCH_INTERVAL = 250;

/** One version of the user's module, ready to run. */
export interface Loaded extends UserModule {
  readonly runs: DurableRuns<AnyState>;
  readonly drawing: Drawing;
  readonly fields: readonly StateField[];
}

/** The store, and the user's module as it was last saved. */
export class Project {
  readonly repository: RunRepository;
  /** The last version that loaded. */
  loaded: Loaded | undefined;
  fault: Fault | undefined;
  /** Earlier versions may still be at work on the runs that they began. */
  private readonly versions: Loaded[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly source: Source,
    readonly module: string | undefined,
  ) {
    this.repository = new RunRepository(source.store);
  }

  /** Loads the module now, and again whenever one of its files changes. */
  async load(): Promise<void> {
    if (!this.module) return;
    const stamps = new Map<string, string>();
    try {
      this.use(await loadModule(this.module, stamps));
      this.fault = undefined;
    } catch (error) {
      this.fault = faultOf(error);
      console.error(`${this.module} did not load: ${this.fault.message}`);
    }
    this.timer = setInterval(() => {
      if ([...stamps].every(([file, stamp]) => stampOf(file) === stamp)) return;
      clearInterval(this.timer);
      void this.load();
    }, WATCH_INTERVAL);
  }

  /** The module, unless the run is known to be another graph's. */
  graphOf({ graph }: Pick<RunRecord, "graph">): Loaded | undefined {
    const isOwn = graph === undefined || graph === this.loaded?.drawing.description.name;
    return isOwn ? this.loaded : undefined;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await Promise.all(this.versions.map(({ runs }) => runs.close()));
  }

  private use(module: UserModule): void {
    const { graph, context } = module;
    const { store, isPrivate } = this.source;
    const runs = durable(graph, {
      store,
      context,
      onError: ({ message }) => console.error(message),
    });
    const drawing = drawingOf(graph.describe());
    const fields = planOf(graph).shape.slots.map(fieldOf);
    // In a store that others use, `work` would wake their timers and take their runs.
    if (isPrivate && drawing.description.name) {
      const earlier = this.versions.splice(0).map((version) => version.runs.close());
      Promise.all(earlier)
        .then(() => this.loaded?.runs === runs && runs.work({ recover: true }))
        .catch(console.error);
    }
    this.versions.push((this.loaded = { ...module, runs, drawing, fields }));
  }
}

function fieldOf({ name, rules }: Slot): StateField {
  const { kind, start, updateSchema } = rules;
  const options = { io: "input", unrepresentable: "any" } as const;
  let schema: Schema = {};
  try {
    if (updateSchema) schema = toJSONSchema(updateSchema, options) as Schema;
  } catch {
    // The form then takes the field as JSON.
  }
  return { name, kind, isRequired: !start, schema };
}

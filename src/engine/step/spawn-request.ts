import { deepCopy } from "../../shared/content.js";
import { aLock, lockOf } from "../../shared/lock.js";
import * as is from "../../shared/options.js";
import { isPlainObject } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import type { SpawnOptions } from "../model/context.js";
import type { Site } from "../model/failures.js";
import type { SpawnRequest } from "../model/port.js";
import { planOfCall, refusal } from "./wait-request.js";

const SPAWN_OPTIONS = {
  detach: is.aBoolean,
  queue: is.aName,
  lock: aLock,
  metadata: is.expect("a flat object of strings", isPlainObject),
};

export function spawnRequest(
  site: Site,
  key: unknown,
  graph: unknown,
  input: unknown,
  options: unknown = {},
): SpawnRequest {
  const plan = planOfCall(site, "spawn", key, graph);
  if (plan.settings.name === undefined) {
    const why = `the graph of spawn(${quote(key as string)}) needs a name, by which workers know its runs.`;
    throw refusal(site, `${why} Give it one: build({ name: "pack" }).`);
  }
  const [fault] = is.optionFaults(() => "spawn()", options, SPAWN_OPTIONS);
  if (fault) throw refusal(site, fault);
  const { detach = false, queue, lock, metadata } = options as SpawnOptions;
  return {
    key: key as string,
    plan,
    input: deepCopy(input),
    detach,
    queue,
    lock: lock === undefined ? undefined : lockOf(lock),
    metadata: metadata && { ...metadata },
  };
}

export const lockOfParent = (site: Site, key: string) =>
  refusal(
    site,
    `spawn() asks for the lock ${quote(key)}, which a run that waits for this child holds. ` +
      "Leave the option lock out, since the child works under its parent's, or give it another key.",
  );

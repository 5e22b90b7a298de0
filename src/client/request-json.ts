import { firstValueFrom, race, timer } from "rxjs";
import { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import type { Outage } from "./outage.js";
import { backoff, isTransient, request, requestFailed, type ConnectOptions } from "./request.js";

/** JSON would turn a Map, or a `replace()`, into something else without a word. */
function refuseInstances(key: string, value: unknown): unknown {
  if (Object(value) !== value || Array.isArray(value) || isPlainObject(value)) return value;
  throw new TypeError(`"${key}" is not plain data`);
}

export function toJson(body: object): string {
  try {
    return JSON.stringify(body, refuseInstances);
  } catch (cause) {
    const message = `A client can send only JSON: ${(cause as Error).message}.`;
    throw new GraphError("INVALID_REQUEST", message, { cause });
  }
}

/**
 * A POST, or without a body a GET. Tries again `retries` times if the failure is transient. The tries
 * during an outage do not count.
 */
export async function requestJson<T>(
  url: string,
  options: ConnectOptions,
  body: string | undefined,
  retries: number,
  outage: Outage,
): Promise<T> {
  const init = body === undefined ? {} : { method: "POST", body };
  let counted = 0;
  for (let failures = 0; ; failures++) {
    try {
      const response = await request(url, options, "application/json", init);
      return (await response.json().catch((error: unknown) => {
        throw requestFailed(url, "broke off", error);
      })) as T;
    } catch (error) {
      if (retries === 0 || !isTransient(error as GraphError)) throw error;
      counted = outage.isOn ? 0 : counted + 1;
      if (counted > retries) throw error;
      await firstValueFrom(race(timer(backoff(failures)), outage.over$));
    }
  }
}

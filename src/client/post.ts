import { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import { backoff, mayPass, request, requestFailed, type ConnectOptions } from "./request.js";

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

export async function post<T>(
  url: string,
  options: ConnectOptions,
  body: string,
  retries: number,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      const response = await request(url, options, "application/json", { method: "POST", body });
      return (await response.json().catch((error: unknown) => {
        throw requestFailed(url, "broke off", error);
      })) as T;
    } catch (error) {
      if (failures >= retries || !mayPass(error as GraphError)) throw error;
      await new Promise((resolve) => setTimeout(resolve, backoff(failures)));
    }
  }
}

import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, it } from "vitest";
import { chain } from "../kit.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

it("the run that stays after a process's first keeps nothing of that caller's", async () => {
  const requests = new AsyncLocalStorage();
  const serve = (request) => {
    const graph = chain({ only: () => ({ log: ["ran"] }) });
    requests.run(request, () => graph.run$({}, { context: request }).subscribe());
    return new WeakRef(request);
  };
  const request = serve({ user: "first" });
  await setImmediate();
  collectGarbage();
  expect(request.deref()).toBeUndefined();
});

import { fork } from "node:child_process";
import { once } from "node:events";
import { REPOSITORY } from "./build.js";

// With these set, LangGraph would send every run to LangSmith. Child processes inherit the removal.
for (const name of Object.keys(process.env)) {
  if (/^LANG(SMITH|CHAIN)_/.test(name)) delete process.env[name];
}
process.env.LANGSMITH_TRACING = "false";

const profiling = process.execArgv.some((flag) => /^--(cpu|heap)-prof$/.test(flag));

/**
 * Calls a module's export in a new process, with arguments and a result that are JSON. No figure
 * then depends on what ran before it: LangGraph's AsyncLocalStorage slows every promise in its
 * process. Under a profiler the call stays in this process, so that there is one profile.
 */
export async function isolate(moduleUrl, name, ...args) {
  if (profiling) return (await import(moduleUrl))[name](...args);
  return isolateOn(REPOSITORY, moduleUrl, name, ...args);
}

/** As `isolate`, always in a new process, and with the rxfabric that is built in `checkout`. */
export async function isolateOn(checkout, ...call) {
  const child = startOn(checkout);
  const result = await child.call(...call);
  await child.stop();
  return result;
}

/** A process with the rxfabric that is built in `checkout`. It takes one call at a time. */
export function startOn(checkout) {
  const child = fork(new URL("./child.js", import.meta.url), {
    execArgv: [...process.execArgv, "--expose-gc"],
    env: { ...process.env, RXFABRIC_CHECKOUT: checkout },
  });
  const ended = once(child, "exit").then(([code, signal]) => signal ?? code);
  return {
    async call(moduleUrl, name, ...args) {
      child.send({ moduleUrl, name, args });
      const reply = await Promise.race([once(child, "message"), ended]);
      if (!Array.isArray(reply)) throw new Error(`${name} in ${moduleUrl} ended with ${reply}.`);
      return reply[0].result;
    },
    async stop() {
      if (child.connected) child.disconnect();
      await ended;
    },
  };
}

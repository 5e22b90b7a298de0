import { fork } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import type { Store } from "../../src/durable/store/store.js";
import { times } from "./contract.js";

/** Starts a contender, and resolves once it waits for the word to go. */
export async function startContender(location: string, name: string, goal: number, options = {}) {
  const script = new URL("./contender.ts", import.meta.url);
  const child = fork(script, [location, name, String(goal)], {
    execArgv: ["--import", "tsx"],
    ...options,
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const exited = once(child, "close");
  const message = () =>
    Promise.race([once(child, "message"), exited.then(() => Promise.reject(new Error("It died")))]);
  await message();
  return {
    child,

    async go(): Promise<number[]> {
      child.send("go");
      return (await message())[0];
    },
  };
}

/** Four processes open a store that does not exist yet, all at once, and append to one run. */
export async function expectFairContest(location: string, open: (at: string) => Promise<Store>) {
  const contenders = await Promise.all(times(4, (i) => startContender(location, `${i}`, 400)));
  const wins = await Promise.all(contenders.map((contender) => contender.go()));
  expect(wins.flat()).toHaveLength(400);
  const store = await open(location);
  const winners = times(400, (position) => `${wins.findIndex((won) => won.includes(position))}`);
  expect(await store.read("r", 0)).toEqual(winners);
  await store.close();
}

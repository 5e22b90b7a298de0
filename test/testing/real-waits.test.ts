import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import { createGzip, gunzip, gzip } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { simulate } from "rxfabric/testing";
import { sketch } from "../engine/helpers.js";

const realTimeout = setTimeout;
const sleep = (ms, set = setTimeout) => new Promise((resolve) => set(resolve, ms));
const timed = (run) => simulate(sketch("a", { a: { run, timeout: 60_000 } }).build(), {});
const refusal = (text) => ({
  code: "INVALID_GRAPH",
  node: "a",
  message: expect.stringContaining(text),
});

test("a query on a connection that is open already is refused", async () => {
  const server = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect(server.address().port, "127.0.0.1");
  onTestFinished(() => void (socket.destroy(), server.close()));
  await once(socket, "connect");
  const queries = async () => void (socket.write("select 1"), await once(socket, "data"));
  await expect(timed(queries)).rejects.toMatchObject(refusal("an open connection"));
});

test("a message to a worker thread that runs already is refused", async () => {
  const worker = new Worker("setInterval(() => {}, 1000)", { eval: true });
  onTestFinished(async () => void (await worker.terminate()));
  const asks = async () => void (worker.postMessage("go"), await once(worker, "message"));
  await expect(timed(asks)).rejects.toMatchObject(refusal("another process or thread"));
});

test("a timer function that was copied before the simulation is refused", async () => {
  await expect(timed(() => sleep(20_000, realTimeout))).rejects.toMatchObject(
    refusal("a real timer"),
  );
});

test("a real timer that the work ends before does no harm, and nor does a log", async () => {
  const { status, duration } = await timed(async () => {
    const guard = realTimeout(() => {}, 30_000);
    process.stdout.write("");
    await sleep(800);
    clearTimeout(guard);
    await sleep(40_000);
  });
  expect([status, duration]).toEqual(["done", 40_800]);
});

test("zlib really runs, and takes no virtual time", async () => {
  const bytes = randomBytes(2_000_000);
  const { state, duration } = await timed(async () => {
    const back = await promisify(gunzip)(await promisify(gzip)(bytes));
    const fault = await promisify(gunzip)(bytes).catch(({ code }) => code);
    return { total: back.length, title: fault };
  });
  expect([state.total, state.title, duration]).toEqual([2_000_000, "Z_DATA_ERROR", 0]);
});

test("a zlib stream that waits for its reader does not hold the clock", async () => {
  const bytes = randomBytes(200_000);
  const { state, duration } = await timed(async () => {
    const stream = createGzip().end(bytes);
    await sleep(100);
    return { total: Buffer.concat(await stream.toArray()).length };
  });
  expect([state.total > 200_000, duration]).toEqual([true, 100]);
});

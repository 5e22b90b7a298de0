import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { range } from "../expected.js";
import { REPOSITORY } from "../harness/build.js";
import { withChatServer } from "../harness/chat-server.js";
import { bytes, figure, printTable, verdict } from "../harness/format.js";

const TOKENS = 50;
const SLOWEST_MS = 100;
const RATES = { first: 25, last: 3200, halvings: 3 };
const MOST_CHATS_AT_ONCE = 500;

const isDone = (text) => text.includes('"done"');
const wordsIn = (text) => text.split(" word").length - 1;
const percent = (share) => `${Math.round(share * 100)}%`;

/** Calls `task` `count` times, `width` at once. */
async function inBatches(count, width, task) {
  const results = [];
  while (results.length < count) {
    const batch = range(Math.min(width, count - results.length));
    results.push(...(await Promise.all(batch.map((at) => task(results.length + at)))));
  }
  return results;
}

async function tokenBytes({ send, watch }) {
  async function largest(messages, tokens) {
    const watcher = await watch(`${messages}`);
    await send(`${messages}`, ...range(messages - 1).map((at) => `Message ${at}`), `${tokens}`);
    await watcher.until((text) => isDone(text.slice(-1000)));
    watcher.drop();
    assert.equal(wordsIn(watcher.text), tokens);
    const single = watcher.text.split(/(?<=\n\n)/).filter((event) => wordsIn(event) === 1);
    assert(single.length > tokens / 2, "Most tokens must come one by one.");
    // The first token brings its message.
    return Math.max(...single.slice(1).map((event) => Buffer.byteLength(event)));
  }
  const [short, long] = [await largest(1, TOKENS), await largest(1000, 2000)];
  return {
    Measure: "the largest event for a token: of 50 after 1 message, and of 2,000 after 1,000",
    Target: "under 150 bytes",
    Result: verdict(`${short} and ${long} bytes`, long < 150),
  };
}

/** Both counts are over the same time, since the store is polled while anyone watches. */
async function storeReads({ send, watch, figures }) {
  async function readsFor(count, ms) {
    const [began, before] = [performance.now(), await figures()];
    const watchers = await inBatches(count, 100, () => watch(`${count}`));
    await send(`${count}`, `${TOKENS}`);
    await Promise.all(watchers.map((watcher) => watcher.until(isDone)));
    await sleep(Math.max(0, began + ms - performance.now()));
    const reads = (await figures()).reads - before.reads;
    const took = performance.now() - began;
    for (const watcher of watchers) watcher.drop();
    for (const { text } of watchers) assert.equal(wordsIn(text), TOKENS);
    while ((await figures()).connections > 1) await sleep(20);
    return { reads, took };
  }
  const many = await readsFor(1000, 3000);
  const one = await readsFor(1, many.took);
  return {
    Measure: `store reads in ${figure(many.took / 1000)} s with one run: for 1 watcher, and for 1,000`,
    Target: "no more for 1,000",
    Result: verdict(`${one.reads} and ${many.reads}`, many.reads <= one.reads * 1.1),
  };
}

async function heapAfterDrops({ send, watch, figures }) {
  await send("live", `${TOKENS} open`);
  async function weighAfter(count, round) {
    const idOf = (at) => (at % 2 ? "live" : `${round}-${at}`);
    await inBatches(count, 50, async (at) => (await watch(idOf(at))).drop());
    while ((await figures()).connections > 1) await sleep(20);
    await sleep(500);
    return (await figures({ weigh: true })).heap;
  }
  const before = await weighAfter(2000, "warm");
  const growth = (await weighAfter(10_000, "measured")) - before;
  return {
    Measure: "heap growth over 10,000 connects and drops, half to a live run, half to new threads",
    Target: "under 1 MB",
    Result: verdict(bytes(growth), growth < 1e6),
  };
}

async function clientSize() {
  const contents = 'export * from "./dist/client.js"; export * from "./dist/react.js";';
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: REPOSITORY },
    external: ["rxjs", "react"],
    format: "esm",
    logLevel: "error",
    bundle: true,
    minify: true,
    write: false,
  });
  const size = gzipSync(outputFiles[0].contents).length;
  return {
    Measure: "the client and its hook, minified and gzipped, without RxJS and React",
    Target: "under 10 kB",
    Result: verdict(bytes(size), size < 10_000),
  };
}

/**
 * Chats begin on a fixed schedule, and are timed from when they were due: a server that falls behind
 * cannot slow its own load.
 */
async function loadAt({ send, watch, figures }, rate, seconds, name) {
  const [before, ownBefore, began] = [await figures(), process.cpuUsage(), performance.now()];
  const chats = [];
  let open = 0;
  async function chat(threadId, due) {
    const watcher = await watch(threadId);
    await send(threadId, `${TOKENS}`);
    await watcher.until(isDone);
    watcher.drop();
    assert.equal(wordsIn(watcher.text), TOKENS);
    open--;
    return performance.now() - due;
  }
  while (chats.length < rate * seconds && open < MOST_CHATS_AT_ONCE) {
    const due = began + (chats.length * 1000) / rate;
    if (due > performance.now()) await sleep(due - performance.now());
    open++;
    chats.push(chat(`${name}-${chats.length}`, due));
  }
  const times = (await Promise.all(chats)).sort((a, b) => a - b);
  const [after, own, took] = [
    await figures(),
    process.cpuUsage(ownBefore),
    performance.now() - began,
  ];
  const p99 = times[Math.ceil(times.length * 0.99) - 1];
  return {
    rate,
    p99,
    holds: p99 <= SLOWEST_MS && chats.length >= rate * seconds,
    cpuEach: (after.cpu - before.cpu) / chats.length,
    busy: (after.active - before.active) / took,
    clientCpu: (own.user + own.system) / 1000 / took,
  };
}

/** Doubles the rate until it is too much, then halves the gap a few times. */
async function chatRate(server, seconds) {
  await inBatches(300, 10, async (at) => {
    const watcher = await server.watch(`warm-${at}`);
    await server.send(`warm-${at}`, `${TOKENS}`);
    await watcher.until(isDone);
    watcher.drop();
  });
  let best, tooMuch;
  const probes = [];
  async function probe(rate) {
    const result = await loadAt(server, rate, 3 * seconds, probes.length);
    probes.push(result);
    if (result.holds) best = result;
    else tooMuch = result;
  }
  for (let rate = RATES.first; !tooMuch && rate <= RATES.last; rate *= 2) await probe(rate);
  for (let step = 0; tooMuch && step < RATES.halvings; step++)
    await probe(Math.round(((best?.rate ?? 0) + tooMuch.rate) / 2));

  printTable(
    "Chats over HTTP",
    `A chat opens a new thread's event stream, sends a message, and reads a reply of ${TOKENS} ` +
      "tokens to its end. The model takes no time. The client shares the machine with the server.",
    probes
      .toSorted((a, b) => a.rate - b.rate)
      .map(({ rate, p99, cpuEach, busy, clientCpu }) => ({
        "Chats a second": figure(rate),
        "99th percentile": `${figure(p99)} ms`,
        "Server CPU a chat": `${figure(cpuEach)} ms`,
        "Server's event loop busy": percent(busy),
        "Client CPU": percent(clientCpu),
      })),
  );
  return {
    Measure: `chats of ${TOKENS} tokens a second, with the 99th percentile within ${SLOWEST_MS} ms`,
    Result: best ? figure(best.rate) : `under ${figure(tooMuch.rate)}`,
  };
}

const onServer = (measure) => (seconds) => withChatServer((server) => measure(server, seconds));

const WORKLOADS = {
  "token-bytes": onServer(tokenBytes),
  "http-watchers": onServer(storeReads),
  "http-drops": onServer(heapAfterDrops),
  "client-size": clientSize,
  "http-chats": onServer(chatRate),
};

export const workloads = Object.keys(WORKLOADS);

export async function report({ engines, workloads, seconds }) {
  if (!engines.includes("rxfabric")) return;
  const rows = [];
  for (const name of workloads) rows.push({ Workload: name, ...(await WORKLOADS[name](seconds)) });
  printTable("HTTP", "One server process on SQLite and Hono's Node server, on loopback.", rows);
}

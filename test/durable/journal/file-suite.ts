import { createHash, randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { append, appendMessages, defineState } from "rxfabric";
import { durable, readRun } from "rxfabric/durable";
import { decodeRecording, encodeRecording } from "rxfabric/testing";
import { answering, asks, collect, failureOf, setUp, sketch } from "../kit.js";

export const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
export const dataUrl = (bytes, type = "image/jpeg") =>
  `data:${type};base64,${Buffer.from(bytes).toString("base64")}`;
export const showing = (url) => ({
  messages: { role: "user", content: [{ type: "image_url", image_url: { url } }] },
});
export const urlIn = ({ messages }, at = 0) => messages[at].content[0].image_url.url;

const state = defineState({
  messages: appendMessages(),
  log: append(z.string()),
  file: z.any().optional(),
});

/** Files are stored once. `bytesStored` measures the store that was opened last. */
export function fileSuite(openStore, bytesStored) {
  const setUpOn = async (edges, nodes?, options?) =>
    setUp(edges, nodes, { state, store: await openStore(), ...options });

  describe("a file", () => {
    const bytes = randomBytes(30_001);
    const [hash, url] = [hashOf(bytes), dataUrl(bytes)];

    it("of 5 MB is stored about once, and nodes get it whole", { timeout: 60_000 }, async () => {
      const photo = dataUrl(randomBytes(5_000_000));
      const seen = [];
      async function look(state, { once }) {
        seen.push(urlIn(state) === photo);
        return { file: await once("copy", () => urlIn(state)) };
      }
      const { runs, elsewhere, store } = await setUpOn("look>b", { look, b: asks });
      const before = await bytesStored(store);
      for (const [host, input] of [
        [runs, showing(photo)],
        [elsewhere(), showing(photo)],
      ]) {
        const runId = await host.thread("t").send(input);
        await elsewhere().resume(runId, answering(await host.outcome(runId)));
      }
      const last = await elsewhere().thread("t").state();
      expect([...seen, urlIn(last, 1) === photo, last.file === photo]).toEqual(Array(4).fill(true));
      const stored = (await bytesStored(store)) - before;
      expect(stored).toBeGreaterThan(5_000_000);
      expect(stored).toBeLessThan(6_000_000);
    });

    it("is one file in every form, and comes back in each", async () => {
      const file = {
        url,
        bare: bytes.toString("base64"),
        json: JSON.stringify({ data: bytes.toString("base64") }),
        buffer: Buffer.from(bytes),
        view: new Uint8Array(bytes),
        map: new Map([["file", new Uint8Array(bytes).buffer]]),
      };
      const { runs, elsewhere, store } = await setUpOn("a", { a: () => ({ file }) });
      await runs.start({}, { runId: "r" });
      expect((await elsewhere().get("r")).state.file).toStrictEqual(file);
      const stored = (await store.read("r", 0)).join();
      expect(stored.length).toBeLessThan(5000);
      expect(new Set(stored.match(/[0-9a-f]{64}/g))).toEqual(new Set([hash]));
    });

    it.each([
      ["a thread", { threadId: "t" }],
      ["no thread", { runId: "r" }],
    ])("in an answer or a notice is stored once, on %s", async (_, owner) => {
      const other = randomBytes(20_000);
      async function a(_state, { interrupt, waitFor }) {
        return { file: [await interrupt("Which photo?"), await waitFor("scan")] };
      }
      const { runs, elsewhere, store } = await setUpOn("a", { a });
      const { interrupts } = await runs.start({}, { runId: "r", ...owner });
      await elsewhere().notify("r", "scan", other);
      await elsewhere().answer("r", { [interrupts[0].id]: url });
      expect((await elsewhere().outcome("r")).state.file).toEqual([url, other]);

      const stored = [...(await store.readInbox("r", 0)), ...(await store.read("r", 0))].join();
      expect(stored.length).toBeLessThan(5000);
      expect(new Set(stored.match(/[0-9a-f]{64}/g))).toEqual(new Set([hash, hashOf(other)]));
    });

    it("goes with its run, and stays with a fork", async () => {
      const { runs, elsewhere, store } = await setUpOn("a>b");
      await runs.start({ file: url }, { runId: "r" });
      const afterStep = (await runs.history("r")).find(({ node }) => node === "a").stepId;
      await runs.fork("r", { afterStep, runId: "fork" });
      await runs.delete("r");
      expect(await store.readFile({ runId: "r" }, hash)).toBeUndefined();
      expect((await elsewhere().get("fork")).state.file).toBe(url);
      expect(JSON.stringify(await collect(elsewhere().events$("fork")))).toContain(url);
    });

    it("stays with a child when its parent is deleted", async () => {
      const child = sketch("a", {}, { state }).build({ name: "child" });
      const a = async ({ file }, { spawn }) => ({
        log: [await spawn("one", child, { file }, { detach: true })],
      });
      const { runs, store } = await setUpOn("a", { a });
      const [childId] = (await runs.start({ file: url }, { runId: "r" })).state.log;
      await runs.delete("r");
      expect(await store.readFile({ runId: childId }, hash)).toHaveLength(bytes.length);
      expect((await durable(child, { store }).resume(childId)).state.file).toBe(url);
    });

    it("is whole in a recording", async () => {
      const { runs, store } = await setUpOn("a", { a: () => ({ file: url }) });
      await runs.start({}, { runId: "r" });
      const text = encodeRecording(await readRun(store, "r"));
      await runs.delete("r");
      expect(decodeRecording(text).state.file).toBe(url);
    });

    it("outlasts its run in a thread, and its thread in a copy", async () => {
      const { runs, elsewhere, store } = await setUpOn("a");
      await runs.start(showing(url), { runId: "first", threadId: "t" });
      await runs.start({}, { threadId: "t" });
      await runs.delete("first");
      expect(urlIn(await elsewhere().thread("t").state())).toBe(url);
      await runs.thread("t").copy("copy");
      await runs.thread("t").delete();
      expect(await store.readFile({ threadId: "t" }, hash)).toBeUndefined();
      expect(urlIn(await elsewhere().thread("copy").state())).toBe(url);
    });

    it("goes when a prune leaves nothing that holds it", async () => {
      const { runs, elsewhere, store } = await setUpOn("a");
      const [thread, other] = [runs.thread("t"), dataUrl(randomBytes(20_000))];
      await runs.start({ file: url }, { threadId: "t" });
      await thread.update({ file: other });
      expect(await store.readFile({ threadId: "t" }, hash)).toHaveLength(bytes.length);
      await thread.prune();
      expect(await store.readFile({ threadId: "t" }, hash)).toBeUndefined();
      expect((await elsewhere().thread("t").state()).file).toBe(other);
    });

    it("that passes maxStepBytes is refused, and nothing is stored", async () => {
      const { runs, store } = await setUpOn("a", {}, { maxStepBytes: 30_000 });
      const thread = runs.thread("t");
      for (const file of [url, { nested: [bytes] }]) {
        for (const write of [() => thread.send({ file }), () => thread.update({ file })]) {
          const error = await failureOf(write());
          expect(error.code).toBe("UNSTORABLE_VALUE");
          expect(error.message).toContain("maxStepBytes");
        }
      }
      expect(await store.getThread("t")).toBeUndefined();
    });
  });
}

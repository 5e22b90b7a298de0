import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { Agent, request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Lends a chat server on loopback. Its client is Node's own, which leaves the server more of the machine. */
export async function withChatServer(use) {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-bench-"));
  const program = new URL("../engines/rxfabric-server.js", import.meta.url);
  const child = fork(program, [join(folder, "runs.db")], {
    execArgv: [...process.execArgv, "--expose-gc"],
  });
  const exited = once(child, "exit");
  const died = exited.then(() => Promise.reject(new Error("The chat server has ended.")));
  const heard = async () => (await Promise.race([once(child, "message"), died]))[0];
  const agent = new Agent({ keepAlive: true });

  try {
    const { port } = await heard();
    const call = (path, options, body) =>
      new Promise((resolve, reject) =>
        request({ host: "127.0.0.1", port, path, agent, ...options }, resolve)
          .on("error", reject)
          .end(body),
      );

    async function send(threadId, ...contents) {
      const messages = contents.map((content) => ({ role: "user", content }));
      const options = { method: "POST", headers: { "content-type": "application/json" } };
      const response = await call(
        `/threads/${threadId}/send`,
        options,
        JSON.stringify({ input: { messages } }),
      );
      assert.equal(response.statusCode, 200);
      await once(response.resume(), "end");
    }

    /** Resolves once the snapshot has come. */
    async function watch(threadId) {
      const response = await call(`/threads/${threadId}?protocol=2`, { agent: false });
      assert.equal(response.statusCode, 200);
      const watcher = {
        text: "",
        async until(isThere) {
          while (!isThere(watcher.text)) await once(response, "data");
        },
        drop: () => response.destroy(),
      };
      response.setEncoding("utf8").on("data", (text) => (watcher.text += text));
      // A server that is stopped breaks the streams that are still open.
      response.on("error", () => {});
      await watcher.until((text) => text.endsWith("\n\n"));
      return watcher;
    }

    const figures = (options = {}) => (child.send(options), heard());
    return await use({ send, watch, figures });
  } finally {
    agent.destroy();
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
  }
}

import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { expect, it } from "vitest";
import { eventually, runVitest, textOf, texts } from "./kit.js";

const CALLS =
  "overview list run detail step thread compare raw memory schedules fixture " +
  "start answer notify cancel resume fork rerun open";

const statusOf = (url, method, headers) =>
  new Promise((resolve, reject) => {
    request(url, { method, headers }, (response) => resolve(response.resume().statusCode))
      .on("error", reject)
      .end(method === "POST" ? "{}" : undefined);
  });

const moduleWith = (node) => `import { GraphBuilder, defineState } from "rxfabric";
export default new GraphBuilder(defineState({})).addNode(${node}, () => {}).setEntryPoint(${node}).build();`;

export function commandTests(workspace, open) {
  it.each([
    [["--help"], 0, /Usage: rxfabric inspect/],
    [["inspect"], 2, /Give a module, a --store, or a recording/],
    [["inspect", "graph.json"], 2, /give a module that exports its registry/],
    [["inspect", "lost.recording"], 1, /"lost.recording" did not open/],
    [["inspekt"], 2, /no command "inspekt"/],
    [["inspect", "shop.ts", "--port", "http"], 2, /--port takes a number/],
    [["inspect", "--stor", "x"], 2, /Unknown option '--stor'/],
  ])("answers %j", async (args, code, output) => {
    expect(await workspace().command(...args)).toEqual({
      code,
      output: expect.stringMatching(output),
    });
  });

  it("says that a port is in use", async () => {
    const { inspect } = workspace();
    const { port } = new URL((await inspect("shop.ts")).url);
    const { code, output } = await inspect("shop.ts", "--port", port);
    expect([code, output]).toEqual([1, expect.stringContaining(`Port ${port} is in use`)]);
  });

  it("makes no store, and leaves a file that is none", async () => {
    const { inspect, path, write } = workspace();
    expect((await inspect("--store", "none.db")).output).toMatch(/no file "none.db"/);
    expect(existsSync(path("none.db"))).toBe(false);
    for (const text of ["These are my notes, and no database.", ""]) {
      write("notes.txt", text);
      expect((await inspect("--store", "notes.txt")).output).toMatch(/is not an rxfabric store/);
      expect(readFileSync(path("notes.txt"), "utf8")).toBe(text);
    }
  });

  it("refuses every route without the token, or with a foreign Host or Origin", async () => {
    const { url, call } = await workspace().inspect("shop.ts");
    const { origin, search, port } = new URL(url);
    const routes = [["GET", "/"], ...CALLS.split(" ").map((name) => ["POST", `/api/${name}`])];
    for (const [method, path] of routes) {
      const refusals = [
        statusOf(origin + path, method),
        statusOf(`${origin + path}?token=wrong`, method),
        statusOf(origin + path + search, method, { host: `other.test:${port}` }),
        statusOf(origin + path + search, method, { origin: "http://other.test" }),
        statusOf(origin + path + search, method, { origin: "null" }),
      ];
      expect(await Promise.all(refusals), path).toEqual([403, 403, 403, 403, 403]);
    }
    expect((await call("list", { of: "runs" })).rows).toEqual([]);
    for (const [method, path] of routes) {
      expect(await statusOf(origin + path + search, method, { origin }), path).toBe(200);
    }
  });

  it("keeps its runs through a save, and goes on with the new code", async () => {
    const { inspect, path, write } = workspace();
    const { call } = await inspect("shop.ts");
    const runId = await call("start", { input: { way: "notice" } });
    await eventually(async () => (await call("run", { runId })).record.status).toBe("paused");
    write(
      "shop.ts",
      readFileSync(path("shop.ts"), "utf8").replace("charged", "billed").replace("(10)", "(11)"),
    );
    await eventually(async () => (await call("overview")).graph.fields[1].schema.default).toBe(11);
    await call("notify", { runId, name: "paid", value: 1 });
    await eventually(async () => (await call("detail", { runId })).state.log).toContain(
      "billed 10",
    );
  });

  /** A graph with no name, whose one node has this body. */
  async function inspectNode(body, ...args) {
    const space = workspace();
    const text = moduleWith('"a"').replace("() => {}", `async (_state, ctx) => { ${body} }`);
    space.write("graph.js", text);
    const inspector = await space.inspect("graph.js", ...args);
    const start = () => inspector.call("start", { input: {} });
    const viewOf = (runId) => eventually(() => inspector.call("run", { runId }));
    return { ...space, ...inspector, text, start, viewOf };
  }
  const HANG = "await new Promise(() => {})";
  const AT_WORK = { steps: [{ status: "running" }] };
  const DONE = { record: { status: "done" } };

  it("wakes timers in memory, for a graph with no name and beside an old step that hangs", async () => {
    const { text, write, call, start, viewOf } = await inspectNode(HANG);
    await viewOf(await start()).toMatchObject(AT_WORK);
    write("graph.js", text.replace(HANG, "await ctx.sleep(50)").replaceAll('"a"', '"b"'));
    await eventually(async () => (await call("overview")).graph.svg).toContain('data-node="b"');
    await viewOf(await start()).toMatchObject(DONE);
  });

  it("shows a step in flight that an earlier attempt of its subgraph had finished", async () => {
    const { inspect, write } = workspace();
    write(
      "graph.js",
      `import { GraphBuilder, defineState } from "rxfabric";
      let calls = 0;
      const inner = new GraphBuilder(defineState({}))
        .addNode("a", async () => void (calls++ && ${HANG}))
        .addNode("b", () => Promise.reject(new Error("down")))
        .addEdge("a", "b").setEntryPoint("a").build();
      export default new GraphBuilder(defineState({}))
        .addNode("sub", inner, { retry: { count: 1, delay: 20 } }).setEntryPoint("sub").build();`,
    );
    const { call } = await inspect("graph.js");
    const runId = await call("start", { input: {} });
    await eventually(async () => {
      const { steps } = await call("run", { runId });
      return steps.map(({ names, status }) => `${names.join("/")} ${status}`);
    }).toEqual(["sub running", "sub/a done", "sub/b failed", "sub/a running"]);
  });

  it("says that the writes of a node with each are not in the state after it", async () => {
    const { inspect, write } = workspace();
    write("graph.js", moduleWith('"a"').replace("() => {}", "() => ({}), { each: true }"));
    const { url, call } = await inspect("graph.js");
    const page = await open(`${url}#run=${await call("start", { input: {} })}`);
    await page.locator("#steps [role=option]").click();
    await textOf(page, "#details").toContain("Each write left on a branch of its own");
  });

  it("says once that it has stopped, and leaves the run on the page", async () => {
    const { url, start } = await inspectNode("");
    const page = await open(`${url}#run=${await start()}`);
    await texts(page, "h1 .badge").toEqual(["done"]);
    // A refused connection would be an error in the browser's log.
    await page.evaluate("void (fetch = () => Promise.reject(new TypeError('Failed to fetch')))");
    await texts(page, "[role=alert]").toEqual([expect.stringContaining("does not answer")]);
    await texts(page, "#steps [role=option] code").toEqual(["a"]);
  });

  it("outlives a stray error, and a load that never ends", async () => {
    const stray = "setTimeout(() => { throw new Error('stray'); })";
    const { text, write, call, start, viewOf, printed } = await inspectNode(stray);
    const runId = await start();
    await eventually(printed).toContain("Error: stray");
    write("graph.js", `console.log("hanging"); ${HANG}`);
    await eventually(printed).toContain("hanging");
    write("graph.js", text.replaceAll('"a"', '"b"'));
    await eventually(async () => (await call("overview")).graph.svg).toContain('data-node="b"');
    await viewOf(runId).toMatchObject(DONE);
  });

  it("stops at once in memory, and on a store says that it waits for a step", async () => {
    const inMemory = await inspectNode(HANG);
    await inMemory.viewOf(await inMemory.start()).toMatchObject(AT_WORK);
    expect(await inMemory.stop()).toEqual([0, null]);

    const { start, viewOf, stop, printed } = await inspectNode(HANG, "--store", "runs.db");
    await viewOf(await start()).toMatchObject(AT_WORK);
    void stop();
    await eventually(printed).toContain("Press Ctrl+C again");
    await stop();
  });

  it("gives a test that passes for a run that failed or is paused", async () => {
    const { inspect, cwd, write } = workspace();
    const { call } = await inspect("shop.ts");
    for (const [way, status] of [
      ["break", "failed"],
      ["ask", "paused"],
      ["notice", "paused"],
    ]) {
      const runId = await call("start", { input: { way } });
      await eventually(async () => (await call("run", { runId })).record.status).toBe(status);
      const { file, text, test } = await call("fixture", { runId });
      write(file, text);
      write(`${way}.test.ts`, test);
    }
    expect(await runVitest(cwd)).toMatch(/Tests +3 passed/);
  });

  it("gives a test that passes for a run whose router failed", async () => {
    const { inspect, cwd, write } = workspace();
    const { call } = await inspect("troubled.ts");
    const runId = await call("start", { input: { way: "router" } });
    await eventually(async () => (await call("run", { runId })).record.status).toBe("failed");
    const { file, text, test } = await call("fixture", { runId });
    write(file, text);
    write("router.test.ts", test);
    expect(await runVitest(cwd)).toMatch(/Tests +1 passed/);
  });

  it.each(["ts", "mjs"])(
    "shows why a .%s module does not load, and recovers",
    async (extension) => {
      const { inspect, write } = workspace();
      const name = `graph.${extension}`;
      const page = await open((await inspect(name)).url);
      await textOf(page, "[role=alert]").toMatch(/There is no file/);
      for (const [text, fault] of [
        ["export default {", /Unexpected token/],
        ["throw new Error('No key is set')", /No key is set/],
        ["export default 7", /exports no graph/],
      ]) {
        write(name, text);
        await textOf(page, "[role=alert]").toMatch(fault);
      }
      const imported = `name.${extension}`;
      write(imported, "export const name = 'first';");
      write(name, `import { name } from "./${imported}";\n${moduleWith("name")}`);
      await texts(page, "#graph .rxf-node > title").toEqual(["first"]);
      await texts(page, "[role=alert]").toEqual([]);
      write(imported, "export const name = 'second';");
      await texts(page, "#graph .rxf-node > title").toEqual(["second"]);
    },
  );
}

import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { expect, it } from "vitest";
import { eventually, runVitest, textOf, texts } from "./kit.js";

const CALLS =
  "overview list run detail step thread compare fixture start answer notify cancel resume fork";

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
    [["inspect"], 2, /Give a module, a --store, or both/],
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
      write("name.ts", "export const name: string = 'first';");
      write(name, `import { name } from "./name.ts";\n${moduleWith("name")}`);
      await texts(page, "#graph .rxf-node > title").toEqual(["first"]);
      await texts(page, "[role=alert]").toEqual([]);
      write("name.ts", "export const name: string = 'second';");
      await texts(page, "#graph .rxf-node > title").toEqual(["second"]);
    },
  );
}

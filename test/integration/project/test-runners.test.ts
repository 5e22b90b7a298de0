// `simulate`, `record` and `replay` from the packed package, under the runners that users have.
// Vitest runs test/testing.
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { run } from "../../project/samples.js";

const cwd = mkdtempSync(join(tmpdir(), "rxfabric-runners-"));
afterAll(() => rmSync(cwd, { recursive: true }));

beforeAll(async () => {
  await run("npm", ["pack", "--pack-destination", cwd]);
  const tarball = readdirSync(cwd).find((name) => name.endsWith(".tgz"));
  writeFileSync(join(cwd, "package.json"), "{}");
  await run("npm", ["install", "--prefer-offline", `./${tarball}`, "rxjs", "zod", "jest@30.5.2"], {
    cwd,
  });
}, 600_000);

const IMPORTS = {
  assert: "node:assert/strict",
  "{ readFile }": "node:fs/promises",
  "* as timers": "node:timers/promises",
  "* as z": "zod",
  "{ GraphBuilder, appendMessages, defineState }": "rxfabric",
  "{ decodeRecording, encodeRecording, record, replay, simulate }": "rxfabric/testing",
};
const each = (line) =>
  Object.entries(IMPORTS)
    .map(([names, from]) => line(names, from))
    .join("\n");
const byImport = each((names, from) => `import ${names} from "${from}";`);
const byRequire = each(
  (names, from) => `const ${names.replace("* as ", "")} = require("${from}");`,
);

const SPEC = `
  const State = defineState({ messages: appendMessages(), at: z.date().optional() });
  const graphOf = (a, options) => new GraphBuilder(State).addNode("a", a, options).setEntryPoint("a").build();
  const real = () => [setTimeout, setInterval, setImmediate, clearTimeout, Date, performance, timers.setTimeout];
  const before = real();
  async function checkTimers() {
    real().forEach((now, index) => assert.equal(now, before[index]));
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  const agent = graphOf(async (_, ctx) => {
    await timers.setTimeout(ctx.attempt === 1 ? 1e9 : 5);
    const content = await ctx.interrupt("ok?");
    await ctx.sleep(259200000);
    return { messages: { role: "assistant", content }, at: new Date() };
  }, { timeout: 30000, retry: { count: 1 } });
  const onInterrupt = () => new Promise((resolve) => setTimeout(resolve, 3, "yes"));

  test("two at once, and their replay", async () => {
    for (const first of await Promise.all([1, 2].map(() => simulate(agent, {}, { onInterrupt })))) {
      assert.equal(first.lanes.a, "^ 29999ms r----?..? .259199999ms. |");
      const again = await replay(agent, decodeRecording(encodeRecording(first.recording)));
      assert.equal(JSON.stringify([again.lanes, again.state]), JSON.stringify([first.lanes, first.state]));
    }
    await checkTimers();
  });

  test("record", async () => {
    const graph = graphOf(async () => ({ messages: { role: "user", content: await readFile("package.json", "utf8") } }));
    assert.match((await replay(graph, await record(graph, {}))).state.messages[0].content, /rxfabric/);
  });

  test("failures", async () => {
    assert.equal((await simulate(agent, {})).error.code, "UNANSWERED_INTERRUPT");
    await assert.rejects(simulate(graphOf(() => new Promise(() => {})), {}), /no timer is left/);
    await assert.rejects(simulate(graphOf(() => readFile("package.json"), { timeout: 5 }), {}), /real I\\/O/);
    await checkTimers();
  });`;

it("works under Jest", async () => {
  const own = `
    test("Jest's own fake timers", async () => {
      jest.useFakeTimers();
      await assert.rejects(simulate(agent, {}), /useRealTimers/);
      jest.useRealTimers();
      assert.equal((await simulate(agent, {}, { onInterrupt })).status, "done");
    });`;
  writeFileSync(join(cwd, "jest.test.js"), byRequire + SPEC + own);
  const report = await run(join(cwd, "node_modules/.bin/jest"), ["--json", "jest.test.js"], {
    cwd,
  });
  expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTests: 4 });
});

it.each([
  ["import", "node.mjs", `import { test } from "node:test";\n${byImport}`],
  ["require", "node.cjs", `const { test } = require("node:test");\n${byRequire}`],
])("works under node:test by %s", async (_, name, head) => {
  const own = `
    test("node:test's own fake timers", async ({ mock }) => {
      mock.timers.enable();
      const faked = setTimeout;
      assert.equal((await simulate(agent, {}, { onInterrupt })).status, "done");
      assert.equal(setTimeout, faked);
    });`;
  writeFileSync(join(cwd, name), head + SPEC + own);
  const report = await run(process.execPath, ["--test", "--test-reporter=tap", name], { cwd });
  expect(report).toMatch(/# pass 4\n# fail 0/);
});

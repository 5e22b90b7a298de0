import { join } from "node:path";
import { build } from "esbuild";
import { beforeAll, expect, it, vi } from "vitest";
import { ALL, puppet } from "../../http/chat-kit.js";
import { onPort, served } from "../../http/kit.js";
import { useBrowser } from "../browser.js";

// HttpAgent logs the response that a reload cuts off.
const open = useBrowser(/network error|Failed to fetch/);
const PAGE =
  '<!doctype html><link rel="icon" href="data:,"><main></main><script type="module" src="page.js"></script>';
let script;

beforeAll(async () => {
  const entryPoints = [join(import.meta.dirname, "chat-page.ts")];
  const { outputFiles } = await build({ entryPoints, bundle: true, format: "esm", write: false });
  script = outputFiles[0].text;
});

it.each(["useChat", "HttpAgent"])(
  "%s holds a conversation with tools, an approval, a retry, a reload and a stop",
  async (name) => {
    const { graph, call, calls, ran } = puppet();
    const { handler, runs, reported } = served(graph, {
      basePath: "/api",
      allow: [...ALL, "rewind"],
    });
    const { url } = await onPort((request) => {
      const { pathname } = new URL(request.url);
      if (pathname.startsWith("/api/")) return handler(request);
      const [body, type] = pathname === "/" ? [PAGE, "text/html"] : [script, "text/javascript"];
      return new Response(body, { headers: { "content-type": `${type}; charset=utf-8` } });
    });
    const page = await open(`${url}/?${name}`);
    const past = [];
    const shows = (...lines) =>
      vi.waitFor(
        async () => expect(await page.locator("p").allTextContents()).toEqual([...past, ...lines]),
        30_000,
      );
    await shows("ready");

    await page.evaluate('client.say("Refund me")');
    const first = (await call(0)).say("Let me");
    await shows("Refund me", "Let me", "streaming");
    first.say(" look").end(["weather", "time", "refund"]);
    past.push("Refund me", "Let me look", '{"sky":"clear"}', "noon");
    await shows("asks");
    await page.evaluate("client.approve()");
    past.push("refunded");

    const failing = (await call(1)).say("one two");
    await shows("one two", "streaming");
    failing.fail();
    const retried = (await call(2)).say("one");
    await shows("one", "streaming");
    retried.say(" two");
    await page.reload();
    await shows("one two", "streaming");
    retried.say(" three");
    await shows("one two three", "streaming");
    retried.say(" four").end();
    past.push("one two three four");
    await shows("ready");

    await page.evaluate('client.say("More")');
    (await call(3)).say("five");
    await shows("More", "five", "streaming");
    await page.evaluate("client.cancel()");
    await shows("More", "five", "ready");
    await page.reload();
    await shows("More", "five", "ready");

    expect((await runs.list()).map(({ status }) => status)).toEqual(["done", "cancelled"]);
    expect([calls.length, ran.length, reported]).toEqual([4, 3, []]);

    if (name !== "useChat") return;
    await page.evaluate("client.regenerate()");
    (await call(4)).end("six");
    await shows("More", "six", "ready");
    await page.reload();
    await shows("More", "six", "ready");
  },
);

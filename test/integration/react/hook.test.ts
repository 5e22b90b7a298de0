import { build } from "esbuild";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { useProgress } from "rxfabric/react";
import { defer, of } from "rxjs";
import { expect, it, vi } from "vitest";
import { onPort } from "../../http/kit.js";
import { root } from "../../project/samples.js";
import { useBrowser } from "../browser.js";

const open = useBrowser();

const PROGRAM = `
  import { Component, StrictMode, createElement as h } from "react";
  import { hydrateRoot } from "react-dom/client";
  import { GraphBuilder, defineState, sum } from "rxfabric";
  import { useProgress } from "rxfabric/react";
  import { Subject, defer, finalize, throwError } from "rxjs";
  import { decodeUpdate } from "./src/client/wire/protocol.js";

  const counts = { started: 0, stopped: 0 };
  const deltas$ = new Subject();
  const graph = new GraphBuilder(defineState({ total: sum() }))
    .addNode("add", () => defer(() => (counts.started++, deltas$)).pipe(finalize(() => counts.stopped++)))
    .setEntryPoint("add")
    .build();

  function Total({ source$ }) {
    const progress = useProgress(source$);
    return h("p", null, progress ? progress.status + " " + progress.state.total : "loading");
  }
  class Boundary extends Component {
    state = {};
    static getDerivedStateFromError = (error) => ({ error });
    render = () => (this.state.error ? h("p", null, this.state.error.message) : this.props.children);
  }
  const tree = (source$) => h(StrictMode, null, h(Boundary, null, h(Total, { source$ })));
  const root = hydrateRoot(document.querySelector("div"), tree(graph.progress$({})), { onCaughtError() {} });
  const show = (source$) => root.render(tree(source$));
  Object.assign(window, { counts, deltas$, graph, show, throwError, decodeUpdate });`;

const { outputFiles } = await build({
  stdin: { contents: PROGRAM, resolveDir: root },
  tsconfig: `${root}/tsconfig.json`,
  bundle: true,
  write: false,
});

/** The page as a server renders it, hydrated under StrictMode. */
async function hydrated() {
  const { url } = await onPort(({ url }) =>
    url.endsWith(".js")
      ? new Response(outputFiles[0].text)
      : new Response(
          '<link rel="icon" href="data:,"><div><p>loading</p></div><script src="main.js"></script>',
          {
            headers: { "content-type": "text/html" },
          },
        ),
  );
  const page = await open(url);
  const shows = (text) => page.getByText(text, { exact: true }).waitFor();
  await shows("running 0");
  return { page, shows };
}

it("renders on a server without subscribing", async () => {
  const source = vi.fn(() => of("live"));
  expect(renderToString(createElement(() => useProgress(defer(source), "loading")))).toBe(
    "loading",
  );
  await new Promise((resolve) => setTimeout(resolve));
  expect(source).not.toHaveBeenCalled();
});

it("starts a local run once under StrictMode, and shows each state", async () => {
  const { page, shows } = await hydrated();
  await page.evaluate("deltas$.next({ total: 2 })");
  await shows("running 2");
  await page.evaluate("deltas$.complete()");
  await shows("done 2");
  expect(await page.evaluate("counts")).toEqual({ started: 1, stopped: 1 });
});

it("leaves the old stream for a new one, or for none, and shows nothing stale", async () => {
  const { page, shows } = await hydrated();
  await page.evaluate("show(graph.progress$({ total: 7 }))");
  await shows("running 7");
  await page.evaluate("show(undefined)");
  await shows("loading");
  await expect.poll(() => page.evaluate("counts")).toEqual({ started: 2, stopped: 2 });
});

it("gives a stream's error to the error boundary", async () => {
  const { page, shows } = await hydrated();
  await page.evaluate('show(throwError(() => new Error("refused")))');
  await expect(shows("refused")).resolves.toBeUndefined();
});

it("gives a server's Buffer to a browser as bytes", async () => {
  const { encodeUpdate } = await import("../../../src/client/wire/protocol.js");
  const text = JSON.stringify(encodeUpdate({ snapshot: Buffer.of(0, 255) }));
  const { page } = await hydrated();
  expect(await page.evaluate(`[...decodeUpdate(${text}).snapshot]`)).toEqual([0, 255]);
});

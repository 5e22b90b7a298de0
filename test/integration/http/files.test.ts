import { expect, it } from "vitest";
import { dataUrl } from "../../durable/journal/file-suite.js";
import { graphOf, onPort, served } from "../../http/kit.js";
import { useBrowser } from "../browser.js";

const open = useBrowser();

const SCRIPT = `<script>alert("ran")</script><!-- ${"-x".repeat(5000)} -->`;
const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="12" height="7">${SCRIPT}</svg>`;

it("a browser shows an SVG as a picture, and opens neither it nor HTML as a page", async () => {
  const { runs, handler } = served(
    graphOf(() => {}),
    { expose: ["data"] },
  );
  const data = [
    dataUrl(Buffer.from(svg), "image/svg+xml"),
    dataUrl(Buffer.from(SCRIPT), "text/html"),
  ];
  await runs.start({ data }, { threadId: "t" });
  const home = () => new Response("<p>Home", { headers: { "content-type": "text/html" } });
  const server = await onPort((request) =>
    request.url.includes("/threads/") ? handler(request) : home(),
  );
  const page = await open(`${server.url}/`);

  const { urls, width } = await page.evaluate(async () => {
    const events = new EventSource("/threads/t?protocol=2");
    const first = await new Promise((resolve) => (events.onmessage = resolve));
    events.close();
    const urls = JSON.parse(first.data).snapshot.state.data;
    const image = Object.assign(new Image(), { src: urls[0] });
    await image.decode();
    return { urls, width: image.naturalWidth };
  });
  expect([urls.length, width]).toEqual([2, 12]);
  for (const url of urls) {
    const download = page.waitForEvent("download");
    await page.evaluate((url) => location.assign(url), url);
    expect((await download).url()).toBe(server.url + url);
    expect(page.url()).toBe(`${server.url}/`);
  }
});

// What the examples' servers have in common. In your application, a framework does this.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { serve } from "@hono/node-server";
import { build } from "esbuild";
import type { Hono } from "hono";

const { HOST = "127.0.0.1", PORT = "3000" } = process.env;

/** Adds the page whose `index.html`, `main.tsx` and `style.css` are in a folder. */
export async function addPage(app: Hono, folder: string, paths = ["/"]): Promise<void> {
  const html = await readFile(join(folder, "index.html"), "utf8");
  const { outputFiles } = await build({
    entryPoints: ["main.tsx", "style.css"].map((name) => join(folder, name)),
    bundle: true,
    format: "esm",
    outdir: "page",
    write: false,
  });
  const built = (name: string) => outputFiles.find(({ path }) => path.endsWith(name))!.text;
  app.on("GET", paths, (c) => c.html(html));
  app.get("/style.css", (c) => c.body(built("style.css"), 200, { "content-type": "text/css" }));
  app.get("/main.js", (c) => c.body(built("main.js"), 200, { "content-type": "text/javascript" }));
}

/** Says in one line why the port cannot be had, and ends the program. */
export function cannotListen({ message }: Error): never {
  const why = /address already in use/i.test(message) ? "The port is taken." : message;
  console.error(`${why} Put PORT=3001, or another free port, before the command.`);
  process.exit(1);
}

/** Gives the site's address once it listens. */
export const listen = (app: Hono): Promise<string> =>
  new Promise<string>((resolve, reject) => {
    const options = { fetch: app.fetch, hostname: HOST, port: Number(PORT) };
    serve(options, ({ port }) => resolve(`http://${HOST}:${port}/`)).once("error", reject);
  }).catch(cannotListen);

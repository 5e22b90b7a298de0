import { fileURLToPath } from "node:url";
import { context } from "esbuild";
import { cannotListen } from "../shared/site.js";

const folder = fileURLToPath(new URL(".", import.meta.url));

// The bundle stays in memory, and is built afresh whenever the page is loaded.
const bundler = await context({
  absWorkingDir: folder,
  entryPoints: ["main.ts"],
  bundle: true,
  format: "esm",
  outdir: folder,
  write: false,
});
const { port } = await bundler
  .serve({
    host: "127.0.0.1",
    servedir: folder,
    ...(process.env.PORT && { port: Number(process.env.PORT) }),
  })
  .catch(cannotListen);

console.log(`Open http://127.0.0.1:${port}/ and press Ctrl+C here to stop.`);

import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { expect, it } from "vitest";

const HEADER = `// Generated from player/main.ts: \`npx vitest run test/draw/player-script -u\` rewrites it.
// It is text, since a user's bundler may rewrite code to lean on helpers that the page would lack.`;

it("the script of a run's page is what its TypeScript source compiles to", async () => {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL("../../src/draw/player/main.ts", import.meta.url))],
    format: "esm",
    target: "es2022",
    bundle: true,
    minify: true,
    write: false,
  });
  const script = JSON.stringify(outputFiles[0].text);
  await expect(`${HEADER}\nexport const PLAYER_SCRIPT: string = ${script};\n`).toMatchFileSnapshot(
    "../../src/draw/player-script.ts",
  );
});

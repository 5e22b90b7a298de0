import { readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const common = { bundle: true, target: "es2022", outdir: "dist/inspector" } as const;

/** The packages that the page holds a copy of. */
const IN_PAGE = ["preact"];

/**
 * Builds the command and its page apart from the entries, so that none of those grows. The command
 * imports the entries by the package's own name, as a user's module does.
 */
export async function buildInspector(): Promise<void> {
  await Promise.all([
    build({
      ...common,
      entryPoints: ["src/inspector/cli.ts"],
      platform: "node",
      format: "esm",
      packages: "external",
      external: ["rxfabric"],
    }),
    build({
      ...common,
      entryPoints: { page: "src/inspector/page/main.tsx", style: "src/inspector/page/style.css" },
      minify: true,
    }),
  ]);
  const notices = IN_PAGE.map((name) => {
    const licence = readFileSync(`node_modules/${name}/LICENSE`, "utf8").trim();
    return `page.js holds code from ${name}, under this licence:\n\n${licence}\n`;
  });
  writeFileSync("dist/inspector/THIRD-PARTY-NOTICES.txt", notices.join("\n---\n\n"));
}

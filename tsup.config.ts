import { readFileSync, writeFileSync } from "node:fs";
import { defineConfig } from "tsup";
import { buildInspector } from "./tsup.inspector.js";

/**
 * Packages with no CommonJS build, and their licence files. Jest, and Node 22 before 22.12, cannot
 * `require` them, so our CommonJS build holds a copy of each.
 */
const ESM_ONLY = { devalue: "LICENSE", uuid: "LICENSE.md" };

function writeNotices() {
  const notices = Object.entries(ESM_ONLY).map(([name, file]) => {
    const licence = readFileSync(`node_modules/${name}/${file}`, "utf8").trim();
    return `The .cjs files in this folder hold code from ${name}, under this licence:\n\n${licence}\n`;
  });
  writeFileSync("dist/THIRD-PARTY-NOTICES.txt", notices.join("\n---\n\n"));
}

export default defineConfig({
  entry: {
    index: "src/index.ts",
    testing: "src/testing/index.ts",
    draw: "src/draw/index.ts",
    durable: "src/durable/index.ts",
    sqlite: "src/stores/sqlite/index.ts",
    postgres: "src/stores/postgres/index.ts",
    bullmq: "src/bullmq/index.ts",
    agent: "src/agent/index.ts",
    json: "src/json/index.ts",
    otel: "src/otel/index.ts",
    http: "src/http/index.ts",
    client: "src/client/index.ts",
    "ai-client": "src/ai-client/index.ts",
    react: "src/react/index.ts",
  },
  format: ["esm", "cjs"],
  target: "es2022",
  // Shared chunks give every entry the same GraphError and the same engine.
  splitting: true,
  noExternal: Object.keys(ESM_ONLY),
  esbuildOptions(options, { format }) {
    if (format === "esm")
      options.external = [...(options.external ?? []), ...Object.keys(ESM_ONLY)];
  },
  async onSuccess() {
    writeNotices();
    await buildInspector();
  },
  dts: true,
  clean: true,
});

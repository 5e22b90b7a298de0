import { defineConfig } from "tsup";

export default defineConfig({
  entry: {
    index: "src/index.ts",
    testing: "src/testing/index.ts",
    draw: "src/draw/index.ts",
    durable: "src/durable/index.ts",
    sqlite: "src/stores/sqlite.ts",
    postgres: "src/stores/postgres.ts",
    bullmq: "src/bullmq/index.ts",
  },
  format: ["esm", "cjs"],
  target: "es2022",
  // Shared chunks give every entry the same GraphError and the same engine.
  splitting: true,
  dts: true,
  clean: true,
});

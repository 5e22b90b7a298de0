import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(`./src/${path}`, import.meta.url));

/** These files replace modules or register a tracer, so each needs a process of its own. */
const ISOLATED = "test/**/*.isolated.test.ts";

export default defineConfig({
  resolve: {
    alias: [
      { find: /^rxfabric$/, replacement: source("index.ts") },
      { find: /^rxfabric\/(sqlite|postgres)$/, replacement: source("stores/$1/index.ts") },
      { find: /^rxfabric\/([\w-]+)$/, replacement: source("$1/index.ts") },
    ],
  },
  test: {
    maxWorkers: "100%",
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["test/**/*.test.ts", "marbles/**/*.spec.ts"],
          exclude: ["test/integration/**", ISOLATED, "**/node_modules/**"],
          // Files share the modules that a worker has loaded and compiled.
          isolate: false,
          restoreMocks: true,
          unstubEnvs: true,
          unstubGlobals: true,
          testTimeout: 60_000,
        },
      },
      {
        extends: true,
        test: { name: "isolated", include: [ISOLATED], testTimeout: 60_000 },
      },
      {
        extends: true,
        test: {
          name: "integration",
          include: ["test/integration/**/*.test.ts"],
          fileParallelism: false,
          testTimeout: 240_000,
          hookTimeout: 240_000,
        },
      },
    ],
  },
});

import js from "@eslint/js";
import tseslint from "typescript-eslint";
import layers from "./lint/layers.js";
import noCycle from "./lint/no-cycle.js";
import noRxjsSubclass from "./lint/no-rxjs-subclass.js";

const belowEngine = ["shared/", "state/", "plan/"];
const core = [...belowEngine, "engine/index.ts", "api/"];

/** Levels of a folder, lowest first. A part may import the levels below its own, and `outside`. */
function stack(folder, levels, outside, packages) {
  const paths = levels.map((level) => level.map((name) => folder + name));
  const entries = paths.flatMap((level, at) =>
    level.map((part) => [part, { parts: [...outside, ...paths.slice(0, at).flat()], packages }]),
  );
  return Object.fromEntries(entries);
}

const engine = stack(
  "engine/",
  [["rx/"], ["model/"], ["joins/", "step/"], ["policy/", "routing/"], ["run/"], ["index.ts"]],
  belowEngine,
  ["rxjs", "uuid", "zod/mini", "zod/v4/core"],
);

const durable = stack(
  "durable/",
  // The last level is the files at the top of the folder.
  [
    ["errors.ts"],
    ["store/", "format/"],
    ["lifecycle/", "journal/"],
    ["replay/"],
    ["read/"],
    ["live/"],
    ["client/", "threads/"],
    ["executor/"],
    ["calls/"],
    [""],
  ],
  core,
  ["rxjs", "uuid", "devalue", "lru-cache", "croner", "zod/mini"],
);
for (const part of ["durable/client/", "durable/executor/", "durable/calls/"]) {
  durable[part].parts.push("durable/options.ts", "durable/option-types.ts");
}

/** What each part of src/ may import: other parts, and packages. Nothing else is allowed. */
const LAYERS = {
  "shared/": {},
  "state/": { parts: ["shared/"], packages: ["immer", "zod/mini", "zod/locales"] },
  "plan/": { parts: ["shared/", "state/"] },
  ...engine,
  "api/": { parts: [...belowEngine, "engine/index.ts"], packages: ["rxjs"] },
  "index.ts": { parts: core },
  ...durable,
  "stores/": {
    parts: ["shared/", "state/", "durable/store/", "durable/errors.ts"],
    packages: ["libsql", "pg", "node:"],
  },
  "bullmq/": {
    parts: [...core, "durable/workers.ts"],
    packages: ["rxjs", "uuid", "bullmq", "node:"],
  },
  "client/": {
    parts: [...core, "durable/format/", "durable/index.ts"],
    packages: ["rxjs", "eventsource-parser"],
  },
  "http/": {
    parts: [
      ...core,
      ...["index.ts", "durable.ts", "options.ts", "serving.ts", "format/"].map(
        (part) => `durable/${part}`,
      ),
      "client/wire/",
    ],
    packages: ["lru-cache", "rxjs", "uuid", "zod/mini"],
  },
  "ai-client/": { parts: ["shared/", "client/"], packages: ["ai", "rxjs"] },
  "react/": { packages: ["rxjs", "react"] },
  "testing/": {
    parts: [...core, "durable/"],
    packages: ["rxjs", "rxjs/testing", "zod/mini", "@sinonjs/fake-timers", "node:"],
  },
  "draw/": { parts: [...core, "durable/"], packages: ["@dagrejs/dagre"] },
  "inspector/protocol/": { parts: ["plan/", "state/", "durable/store/"] },
  "inspector/page/": {
    parts: ["inspector/protocol/", "plan/", "draw/"],
    packages: ["preact", "preact/hooks"],
  },
  // What runs a user's graph comes from the package's own entries, so that there is one engine.
  "inspector/": {
    parts: [...core, "durable/", "stores/", "inspector/protocol/"],
    packages: ["node:", "rxjs", "zod/mini", "jiti", "lru-cache"].concat(
      ["draw", "durable", "json", "postgres", "sqlite", "testing"].map(
        (entry) => `rxfabric/${entry}`,
      ),
    ),
  },
  "json/": { parts: core, packages: ["zod/mini"] },
  "agent/": { parts: core, packages: ["rxjs", "zod/mini", "ai"] },
  "otel/": { parts: core, packages: ["rxjs", "@opentelemetry/api"] },
};

export default tseslint.config(
  { ignores: ["dist", ".tmp", ".scratch", "**/node_modules"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", ignoreRestSiblings: true },
      ],
    },
  },
  { files: ["**/*.{js,mjs,cjs}"], rules: { "no-undef": "off" } },
  {
    files: ["src/**"],
    plugins: {
      local: { rules: { layers, "no-cycle": noCycle, "no-rxjs-subclass": noRxjsSubclass } },
    },
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-unsafe-return": "error",
      "no-cond-assign": ["error", "always"],
      "no-nested-ternary": "error",
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-restricted-syntax": [
        "error",
        {
          selector:
            "[left.type=ArrayPattern][right.type=ArrayExpression]:not(ForOfStatement, AssignmentPattern)",
          message: "Write one assignment a line.",
        },
      ],
      "local/layers": ["error", LAYERS],
      "local/no-cycle": "error",
      "local/no-rxjs-subclass": "error",
    },
  },
);

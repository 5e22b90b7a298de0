import js from "@eslint/js";
import tseslint from "typescript-eslint";

/** What each layer of src/ may import: other layers, then packages. Nothing else is allowed. */
const core = ["shared", "state", "plan", "engine", "api"];
const layers = {
  shared: [[], []],
  state: [["shared"], ["immer", "zod/mini", "zod/locales"]],
  plan: [["shared", "state"], []],
  engine: [
    ["shared", "state", "plan"],
    ["rxjs", "uuid"],
  ],
  api: [["shared", "state", "plan", "engine"], ["rxjs"]],
  testing: [core, ["rxjs", "rxjs/testing"]],
  draw: [core, ["@dagrejs/dagre"]],
  durable: [core, ["rxjs", "uuid", "devalue"]],
  stores: [
    ["shared", "state", "durable"],
    ["libsql", "pg", "node:.*"],
  ],
  bullmq: [
    [...core, "durable"],
    ["rxjs", "uuid", "bullmq", "node:.*"],
  ],
};

const layerRules = Object.entries(layers).map(([layer, [below, packages]]) => {
  const allowed = [
    "\\./.*",
    ...(["engine", "durable"].includes(layer) ? ["\\.\\./[^.].*"] : []),
    ...below.map((name) => `(\\.\\./)+${name}/.*`),
    ...packages.map((name) => `${name}$`),
  ];
  const pattern = {
    regex: `^(?!${allowed.join("|")})`,
    message: `src/${layer} may import only: ${[...below, ...packages].join(", ")}.`,
  };
  return {
    files: [`src/${layer}/**`],
    rules: { "no-restricted-imports": ["error", { patterns: [pattern] }] },
  };
});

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
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-unsafe-return": "error",
    },
  },
  layerRules,
);

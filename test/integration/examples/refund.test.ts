import { spawnSync } from "node:child_process";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, it } from "vitest";
import { tempFolder } from "../../durable/kit.js";

const tsx = pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href;

function commandsIn(cwd) {
  const env = { ...process.env, TSX_TSCONFIG_PATH: resolve("tsconfig.json") };
  return (...words) => {
    const args = ["--import", tsx, resolve("examples/refund/main.ts"), ...words];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, {
      cwd,
      env,
      timeout: 50_000,
    });
    return `${stdout}${stderr}exit ${status}`;
  };
}

it("the refund example pauses, exits, and pays once when a second command approves", () => {
  const refund = commandsIn(tempFolder());
  expect(refund("request", "A-2")).toBe(
    "Looking up A-2\nRefund $480 for a desk? Answer with: approve A-2\nexit 0",
  );
  expect(refund("approve", "A-2")).toMatch(/^Paying back \$480\nRefunded, with \S+\nexit 0$/);
  expect(refund("approve", "A-2")).toMatch(/^Refunded, with \S+\nexit 0$/);
});

it("the refund example pays nothing after a refusal, and takes no second request", () => {
  const refund = commandsIn(tempFolder());
  refund("request", "A-2");
  expect(refund("decline", "A-2")).toBe("The refund was declined.\nexit 0");
  expect(refund("request", "A-2")).toMatch(/^RUN_EXISTS: .*\nexit 1$/);
});

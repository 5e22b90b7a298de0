// Sums vitest's JSON reports into one line. A test that did not run counts as failed, and so does
// a file that failed outside its tests.
import { readFileSync } from "node:fs";

let passed = 0;
let failed = 0;
for (const path of process.argv.slice(2)) {
  for (const { status, assertionResults } of JSON.parse(readFileSync(path, "utf8")).testResults) {
    const misses = assertionResults.filter((test) => test.status !== "passed").length;
    passed += assertionResults.length - misses;
    failed += Math.max(misses, status === "failed" ? 1 : 0);
  }
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;

import { relative } from "node:path";
import type { Recording } from "rxfabric/durable";
import { encodeRecording } from "rxfabric/testing";
import { quote } from "../../shared/wording.js";
import { withBlamedStep } from "./blame.js";
import type { Project } from "./project.js";

/** The path of the node at which the run failed, if the journal does not say what it did. */
const unstoredNodeOf = (recording: Recording): string | undefined =>
  withBlamedStep(recording) === recording.steps
    ? undefined
    : [...recording.error!.path, recording.error!.node].join("/");

/** A run as a file, and a test that replays it. Both belong in the folder that the command ran in. */
export function fixtureOf({ module = "graph.ts", loaded }: Project, recording: Recording) {
  const { runId, status } = recording;
  const file = `${runId.replace(/[^\w-]+/g, "-").slice(0, 64)}.recording`;
  const [clause, graph] = loaded?.binding ?? ["graph", "graph"];
  const path = `./${relative(".", module).replaceAll("\\", "/")}`.replace(/\.([cm]?)ts$/, ".$1js");
  const unstored = unstoredNodeOf(recording);
  const call = `replay(${graph}, recording${unstored ? `, { live: [${quote(unstored)}] }` : ""})`;
  const hint = unstored
    ? "The run failed before this node's writes were stored, so it runs. Give it a mock if it does I/O."
    : `To try a fix, name its node: replay(${graph}, recording, { live: ["node"] })`;
  const checks = [`expect(result.status).toBe(${quote(status)});`];
  if (status === "done") checks.push("expect(result.state).toEqual(recording.state);");
  const test = `import { readFile } from "node:fs/promises";
import { decodeRecording, replay } from "rxfabric/testing";
import { expect, test } from "vitest";
import ${clause} from ${quote(path)};

test(${quote(`replays run ${runId}`)}, async () => {
  const recording = decodeRecording(await readFile(${quote(file)}, "utf8"));
  // ${hint}
  const result = await ${call};
  ${checks.join("\n  ")}
});
`;
  return { file, text: encodeRecording(recording), test };
}

import { relative } from "node:path";
import type { Recording } from "rxfabric/durable";
import { encodeRecording } from "rxfabric/testing";
import { quote } from "../../shared/wording.js";
import { withBlamedStep } from "./blame.js";
import type { Binding } from "./load-module.js";
import type { Project } from "./project.js";
import type { InspectedRun } from "./inspected-run.js";

const USUAL: Binding = { defaultName: "graph", main: "graph", context: "", previous: "" };

/** The path of the node at which the run failed, if the journal does not say what it did. */
const unstoredNodeOf = (recording: Recording): string | undefined =>
  withBlamedStep(recording) === recording.steps
    ? undefined
    : [...recording.error!.path, recording.error!.node].join("/");

const pathText = (file: string) => `./${relative(".", file).replaceAll("\\", "/")}`;

/** The lines with which a test gets the run's version of the graph, and its context. */
function setupOf({ module = "graph.ts", json }: Project, { graph: loaded, version }: InspectedRun) {
  const { defaultName, main, context, previous } = loaded?.binding ?? USUAL;
  const older = loaded?.older.indexOf(version!) ?? -1;
  const hasContext = loaded?.context !== undefined;
  const used = [older < 0 ? main : previous, ...(hasContext ? [context] : [])];
  const roots = new Set(used.map((expression) => expression.split(".")[0]!));
  const usesDefault = defaultName !== undefined && roots.delete(defaultName);
  const clause = [usesDefault && defaultName, roots.size > 0 && `{ ${[...roots].join(", ")} }`];
  const from = pathText(module).replace(/\.([cm]?)ts$/, ".$1js");
  const imports = [`import ${clause.filter(Boolean).join(", ")} from ${quote(from)};`];
  const lines: string[] = [];
  let graph = older < 0 ? main : `${previous}[${older}]`;
  if (json !== undefined && older < 0) {
    imports.unshift('import { loadGraph } from "rxfabric/json";');
    lines.push(`const graph = loadGraph(await readFile(${quote(pathText(json))}), ${main});`);
    graph = "graph";
  }
  const isMade = typeof loaded?.context === "function";
  if (isMade) {
    lines.push(
      "const { runId, threadId, metadata = {} } = recording;",
      "const run = { runId, threadId: threadId ?? undefined, metadata };",
    );
  }
  const given = isMade ? `await ${context}(run)` : context;
  const options: string[] = [];
  if (hasContext) options.push(given === "context" ? given : `context: ${given}`);
  return { imports, lines, graph, options };
}

/** A run as a file, and a test that replays it. Both belong in the folder that the command ran in. */
export function fixtureOf(project: Project, inspected: InspectedRun) {
  const { recording } = inspected;
  const { runId, status } = recording;
  const file = `${runId.replace(/[^\w-]+/g, "-").slice(0, 64)}.recording`;
  const { imports, lines, graph, options } = setupOf(project, inspected);
  const unstored = unstoredNodeOf(recording);
  if (unstored) options.push(`live: [${quote(unstored)}]`);
  const hint = unstored
    ? "The run failed before this node's writes were stored, so it runs. Give it a mock if it does I/O."
    : 'To try a fix, name its node in the option live: ["node"]';
  const given = options.length > 0 ? `, { ${options.join(", ")} }` : "";
  const body = [
    `const recording = decodeRecording(await readFile(${quote(file)}, "utf8"));`,
    ...lines,
    `// ${hint}`,
    `const result = await replay(${graph}, recording${given});`,
    `expect(result.status).toBe(${quote(status)});`,
    ...(status === "done" ? ["expect(result.state).toEqual(recording.state);"] : []),
  ];
  const test = `import { readFile } from "node:fs/promises";
import { decodeRecording, replay } from "rxfabric/testing";
import { expect, test } from "vitest";
${imports.join("\n")}

test(${quote(`replays run ${runId}`)}, async () => {
  ${body.join("\n  ")}
});
`;
  return { file, text: encodeRecording(recording), test };
}

import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { checkoutOf } from "./harness/baseline.js";

/** Each is a file in sections/ that exports `workloads`, their names, and `report(options)`. */
const SECTIONS = [
  "real",
  "overhead",
  "middleware",
  "agent",
  "agent-loops",
  "simulation",
  "explore",
  "scaling",
  "streaming",
  "memory",
  "durable",
  "flushes",
  "live",
  "durable-costs",
  "postgres",
  "dbos",
  "background",
  "locks",
  "retention",
  "pipeline",
  "workers",
  "children",
  "inspector",
  "http",
  "bundle",
  "baseline",
];
const ENGINES = ["rxfabric", "langgraph", "workflow-core", "dbos", "floor"];

const USAGE = `Usage: node test/bench/run.js [section...] [options]

Sections: ${SECTIONS.join(", ")}. All by default.

  --only <engine>    ${ENGINES.join(", ")}. May be repeated
  --workload <name>  a name from a table's first column. May be repeated
  --seconds <n>      the least time spent sampling each round. 1 by default
  --baseline <name>  a git revision to build, or the folder of a checkout that is installed
                     and built. The sections baseline and dbos time this build beside that one

Under node --cpu-prof or --heap-prof, pick one engine: it is measured in this process.`;

function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const list = { type: "string", multiple: true, default: [] };
  const options = {
    only: list,
    workload: list,
    seconds: { type: "string", default: "1" },
    baseline: { type: "string" },
    help: { type: "boolean" },
  };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    return { ...values, seconds: Number(values.seconds), sections: positionals };
  } catch (error) {
    refuse(error.message);
  }
}

/** The names that were asked for, or all that are known if none was. */
function choose(kind, asked, known) {
  const unknown = asked.find((name) => !known.includes(name));
  if (unknown) refuse(`There is no ${kind} "${unknown}" among: ${known.join(", ")}.`);
  return asked.length > 0 ? asked : known;
}

function findBaseline(name) {
  const checkout = checkoutOf(name);
  if (!checkout) refuse(`--baseline "${name}" is neither a git revision nor a built checkout.`);
  return { name, checkout };
}

const { seconds, help, ...asked } = readArguments();
if (help) {
  console.log(USAGE);
  process.exit();
}
if (!(seconds > 0)) refuse("--seconds takes a number above 0.");

const engines = choose("engine", asked.only, ENGINES);
const sections = await Promise.all(
  choose("section", asked.sections, SECTIONS).map((name) => import(`./sections/${name}.js`)),
);
const known = new Set(sections.flatMap((section) => section.workloads));
const chosen = choose("workload", asked.workload, [...known]);

if (asked.sections.includes("baseline") && !asked.baseline) {
  refuse("The baseline section needs --baseline.");
}
const baseline = asked.baseline && findBaseline(asked.baseline);

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}\n`);
for (const section of sections) {
  const workloads = section.workloads.filter((name) => chosen.includes(name));
  if (workloads.length > 0) await section.report({ engines, workloads, seconds, baseline });
}

import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";

/** Each is a file in sections/ that exports `workloads`, their names, and `report(options)`. */
const SECTIONS = ["overhead", "scaling", "memory", "durable", "postgres", "workers"];
const ENGINES = ["rxfabric", "langgraph", "workflow-core", "floor"];

const USAGE = `Usage: node test/bench/run.js [section...] [options]

Sections: ${SECTIONS.join(", ")}. All by default.

  --only <engine>    ${ENGINES.join(", ")}. May be repeated
  --workload <name>  a name from a table's first column. May be repeated
  --seconds <n>      the least time spent sampling each round. 1 by default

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

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}\n`);
for (const section of sections) {
  const workloads = section.workloads.filter((name) => chosen.includes(name));
  if (workloads.length > 0) await section.report({ engines, workloads, seconds });
}

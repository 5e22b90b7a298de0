import { GraphError } from "../shared/graph-error.js";

/** Where in a document something is. */
export type Path = readonly (string | number)[];

const MOST_LISTED = 100;
/** Suggesting a name searches all of them. */
const MOST_HINTED = 20;

const keyText = (key: string | number): string =>
  typeof key === "string" && /^[A-Za-z_]\w{0,63}$/.test(key)
    ? `.${key}`
    : `[${JSON.stringify(key).slice(0, 80)}]`;

/** Gathers what is wrong with a document, so that all of it is told at once. */
export class Defects {
  private readonly lines: string[] = [];
  private count = 0;

  constructor(private readonly subject: string) {}

  get wantsHints(): boolean {
    return this.count < MOST_HINTED;
  }

  add(path: Path, text: string): void {
    if (this.count++ < MOST_LISTED) this.lines.push(`- $${path.map(keyText).join("")}: ${text}`);
  }

  throwIfAny(): void {
    const { count, lines, subject } = this;
    if (count === 0) return;
    const rest = count > MOST_LISTED ? [`- and ${count - MOST_LISTED} more`] : [];
    const heading = `${subject} has ${count === 1 ? "a defect" : `${count} defects`}:`;
    throw new GraphError("INVALID_GRAPH", [heading, ...lines, ...rest].join("\n"));
  }
}

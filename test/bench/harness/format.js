export const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

export const times = (ratio) => `${figure(ratio)}×`;

export const duration = ({ median, spread }) =>
  `${figure(median)} ms ±${Math.round(spread * 100)}%`;

export const bytes = (size) =>
  Math.abs(size) < 1e6 ? `${figure(size / 1e3)} kB` : `${figure(size / 1e6)} MB`;

export const verdict = (text, met) => `${text}, ${met ? "met" : "MISSED"}`;

/**
 * Prints a Markdown table. A row maps headings to cells. A cell that is undefined was not measured,
 * and a column of those is left out.
 */
export function printTable(title, note, rows) {
  if (rows.length === 0) return;
  const columns = [...new Set(rows.flatMap(Object.keys))]
    .filter((heading) => rows.some((row) => row[heading] !== undefined))
    .map((heading) => {
      const cells = rows.map((row) => row[heading] ?? "");
      const width = Math.max(heading.length, ...cells.map((cell) => cell.length));
      return [heading, "-".repeat(width), ...cells].map((cell) => cell.padEnd(width));
    });
  const lines = columns[0].map((_, at) => `| ${columns.map((cells) => cells[at]).join(" | ")} |`);
  console.log(`## ${title}\n\n${note}\n\n${lines.join("\n")}\n`);
}

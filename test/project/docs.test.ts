import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { needsServers, pages, read, root, samplesOf, writePrograms } from "./samples.js";

const withSamples = pages.filter((page) => samplesOf(page).length > 0);
const programs = writePrograms(withSamples);
afterAll(programs.remove);

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

describe("the manual", () => {
  it("has samples that compile strictly", async () => {
    expect(await programs.compile()).toBe("");
  }, 240_000);

  it.each(withSamples.filter((page) => !needsServers(page)))(
    "has samples that run: %s",
    async (page) => {
      await expect(programs.execute(page)).resolves.toBeTypeOf("string");
    },
  );

  it.each(pages)("has no code that escapes those checks: %s", (page) => {
    expect(read(page)).not.toMatch(/```(js|javascript|typescript|tsx)\b/);
  });

  it.each(pages)("has links that lead somewhere: %s", (page) => {
    const links = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });

  it("lists every page in the README", () => {
    expect(pages.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
  });

  it("explains every error code, and no other", () => {
    const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
    expect(codes(read("docs/errors.md"), /^\| `([A-Z_]+)`/gm)).toEqual(
      codes(read("src/state/graph-error.ts"), /^ {2}\| "([A-Z_]+)"/gm),
    );
  });
});

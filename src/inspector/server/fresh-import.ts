import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { createJiti, type ModuleCache } from "jiti";

type Import = (id: string, ...rest: unknown[]) => Promise<unknown>;

const HOOK = "rxfabric:fresh-import";
const STRICT = '"use strict";';
/** Puts our import in the place of the one that jiti's compiled code calls. It adds no line. */
const PRELUDE = `if (typeof jitiImport === "function") jitiImport = require("${HOOK}").around(jitiImport, jitiESMResolve);`;

const isOwnScript = (file: string) => /\.m?js$/.test(file) && !file.includes("node_modules");

/** Runs a module anew, with the project's files that it imports. `onFile` hears of each. */
export function freshImport(filename: string, onFile: (file: string) => void): Promise<unknown> {
  const cache: ModuleCache = {};
  const run = async (file: string): Promise<unknown> =>
    jiti.evalModule(readFileSync(file, "utf8"), {
      filename: file,
      cache,
      async: true,
      forceTranspile: true,
    });
  // jiti leaves plain JavaScript to Node, which would keep it for good.
  const around =
    (load: Import, resolve: (id: string) => string): Import =>
    async (id, ...rest) => {
      const file = id.startsWith(".") ? fileURLToPath(resolve(id)) : "";
      return isOwnScript(file) && !cache[file] ? run(file) : load(id, ...rest);
    };

  const options = { moduleCache: false, fsCache: false, interopDefault: true };
  const compiler = createJiti(filename, options);
  const jiti = createJiti(filename, {
    ...options,
    virtualModules: { [HOOK]: { around } },
    transform(file) {
      if (file.filename) onFile(file.filename);
      const code = compiler.transform(file);
      return {
        code: code.startsWith(STRICT) ? STRICT + PRELUDE + code.slice(STRICT.length) : code,
      };
    },
  });
  return run(filename);
}

import { readFileSync, statSync } from "node:fs";
import { quote } from "../shared/wording.js";

const SCRIPT = /\.[cm]?[jt]sx?$/i;

function isRecording(path: string): boolean {
  if (path.endsWith(".recording")) return true;
  if (SCRIPT.test(path) || !statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  return readFileSync(path).subarray(0, 64).includes("rxfabric recording");
}

/** Tells the command's files apart, in whatever order they come. */
export function sortFiles(files: readonly string[]) {
  const recordings = files.filter(isRecording);
  const others = files.filter((file) => !recordings.includes(file));
  const isJson = (file: string) => /\.json$/i.test(file);
  const [json, secondJson] = others.filter(isJson);
  const [module, secondModule] = others.filter((file) => !isJson(file));
  if (secondModule !== undefined)
    throw new Error(`Give one module. ${quote(secondModule)} is a second.`);
  if (secondJson !== undefined)
    throw new Error(`Give one graph. ${quote(secondJson)} is a second.`);
  if (json !== undefined && module === undefined)
    throw new Error(`Beside ${quote(json)}, give a module that exports its registry.`);
  return { module, json, recordings };
}

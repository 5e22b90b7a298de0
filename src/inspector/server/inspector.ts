import { actionsOn } from "./actions.js";
import { listen } from "./http.js";
import { openStore } from "./open-store.js";
import { Project } from "./project.js";
import { queriesOn } from "./queries.js";
import { Recordings } from "./recordings.js";
import { RunCache } from "./run-cache.js";

const DRAINING =
  "Waiting for the steps in flight to be stored. Press Ctrl+C again to stop at once.";

export interface Settings {
  readonly module: string | undefined;
  readonly json: string | undefined;
  readonly recordings: readonly string[];
  readonly store: string | undefined;
  readonly schema: string | undefined;
  readonly port: number;
}

export async function startInspector(settings: Settings) {
  const recordings = new Recordings();
  const [run] = settings.recordings.map((path) => recordings.read(path));
  const source = await openStore(settings);
  const project = new Project(source, settings.module, settings.json);
  const cache = new RunCache(project, recordings);
  await project.watch();
  const calls = { ...queriesOn(project, cache), ...actionsOn(project, cache) };
  const server = await listen(settings.port, calls);
  return {
    url: run === undefined ? server.url : `${server.url}#${new URLSearchParams({ run })}`,
    async close() {
      server.close();
      // Runs in memory are lost in any case.
      if (source.isPrivate) return;
      const notice = setTimeout(() => console.error(DRAINING), 500);
      await project.close();
      clearTimeout(notice);
      await source.store.close();
    },
  };
}

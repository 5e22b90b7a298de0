import { actionsOn } from "./actions.js";
import { listen } from "./http.js";
import { openStore } from "./open-store.js";
import { Project } from "./project.js";
import { queriesOn } from "./queries.js";
import { RunCache } from "./run-cache.js";

export interface Settings {
  readonly module: string | undefined;
  readonly store: string | undefined;
  readonly schema: string | undefined;
  readonly port: number;
}

export async function startInspector(settings: Settings) {
  const source = await openStore(settings);
  const project = new Project(source, settings.module);
  const cache = new RunCache(project);
  await project.load();
  const calls = { ...queriesOn(project, cache), ...actionsOn(project, cache) };
  const server = await listen(settings.port, calls);
  return {
    url: server.url,
    async close() {
      server.close();
      await project.close();
      await source.store.close();
    },
  };
}

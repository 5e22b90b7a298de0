import { tsImport } from "tsx/esm/api";

/** The integration tests' `startPostgres` and `startRedis`. No measured process loads tsx. */
export const { startPostgres, startRedis } = await tsImport(
  "../../integration/servers.ts",
  import.meta.url,
);

export { findRaces, type RaceOptions, type RaceOutcome } from "./find-races.js";
export { lanes, type LanesOptions } from "./lanes.js";
export { sequentialIds } from "./sequential-ids.js";

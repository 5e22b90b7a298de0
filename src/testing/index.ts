export type { Recording } from "../durable/read/recording.js";
export { findRaces, type RaceOptions, type RaceOutcome } from "./find-races.js";
export { lanes, type LanesOptions } from "./lanes.js";
export { record } from "./record.js";
export { decodeRecording, encodeRecording } from "./recording/text.js";
export { replay, type ReplayOptions } from "./replay.js";
export { sequentialIds } from "./sequential-ids.js";
export { simulate, type SimulateOptions } from "./simulate.js";
export type { SimulationResult } from "./simulation/result.js";

import type { Store } from "../durable/store/store.js";

export const UNBUILT = {} as Pick<
  Store,
  | "listThreads"
  | "labelThread"
  | "sweep"
  | "followedUp"
  | "readMemory"
  | "addToMemory"
  | "foldMemory"
  | "deleteMemory"
  | "readFile"
  | "schedules"
  | "writeSchedule"
>;

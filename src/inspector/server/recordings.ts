import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { LRUCache } from "lru-cache";
import type { Recording } from "rxfabric/durable";
import { decodeRecording } from "rxfabric/testing";
import { GraphError } from "../../shared/graph-error.js";
import { messageOf, quote } from "../../shared/wording.js";
import type { RunView } from "../protocol/run.js";

const MAX_OPEN = 50;

/** A run that is in no store. */
export interface OpenedRecording {
  /** What the page has in place of a run's id. Two recordings may be of the same run. */
  readonly id: string;
  readonly name: string;
  readonly recording: Recording;
  /** The run that it is a rerun of. */
  readonly source?: string | undefined;
  readonly rerun?: RunView["rerun"];
}

/** The recordings that are open. The oldest makes room for a new one. */
export class Recordings {
  private readonly opened = new LRUCache<string, OpenedRecording>({ max: MAX_OPEN });
  private count = 0;

  get(id: string): OpenedRecording | undefined {
    // Unlike `get`, this keeps the order in which they were opened.
    return this.opened.peek(id);
  }

  /** The newest first. */
  list(): OpenedRecording[] {
    return [...this.opened.values()];
  }

  add(opened: Omit<OpenedRecording, "id">): string {
    const id = `recording:${++this.count}:${opened.name.slice(0, 100)}`;
    this.opened.set(id, { ...opened, id });
    return id;
  }

  decode(name: string, text: string): string {
    return this.add({ name: String(name), recording: decodeRecording(text) });
  }

  read(path: string): string {
    try {
      return this.decode(basename(path), readFileSync(path, "utf8"));
    } catch (cause) {
      const message = `${quote(path)} did not open. ${messageOf(cause)}`;
      throw new GraphError("INVALID_OPTION", message, { cause });
    }
  }
}

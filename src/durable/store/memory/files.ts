import type { FileOwner, StoredFile } from "../shared-data.js";

interface File {
  readonly bytes: Uint8Array;
  references: number;
}

const keyOf = (owner: FileOwner, hash: string): string =>
  "threadId" in owner ? `${hash} thread ${owner.threadId}` : `${hash} run ${owner.runId}`;

/** The files of a memory store. A referrer is a run, for its journal, or a thread, for its log. */
export class MemoryFiles {
  private readonly files = new Map<string, File>();
  private readonly keysOf = new WeakMap<object, Set<string>>();

  read(owner: FileOwner, hash: string): Uint8Array | undefined {
    const file = this.files.get(keyOf(owner, hash));
    return file && new Uint8Array(file.bytes);
  }

  add(owner: FileOwner, referrer: object, files: readonly StoredFile[] = []): void {
    for (const { hash, bytes } of files) {
      const key = keyOf(owner, hash);
      const keys = this.keysOf.get(referrer) ?? new Set();
      if (keys.has(key)) continue;
      keys.add(key);
      this.keysOf.set(referrer, keys);
      const file = this.files.get(key) ?? { bytes: new Uint8Array(bytes), references: 0 };
      file.references++;
      this.files.set(key, file);
    }
  }

  release(referrer: object): void {
    for (const key of this.keysOf.get(referrer) ?? []) {
      const file = this.files.get(key)!;
      file.references--;
      if (file.references === 0) this.files.delete(key);
    }
    this.keysOf.delete(referrer);
  }
}

import { quote } from "../../shared/wording.js";
import { damaged } from "../errors.js";
import { LEAST_FILE_LETTERS, namesFiles, withFiles, withoutFiles } from "../format/files.js";
import type { FileOwner, StoredFile } from "../store/shared-data.js";
import type { Along, ChildRun, Commit, Store } from "../store/store.js";

const isLong = (text: string | undefined): text is string =>
  text !== undefined && text.length >= LEAST_FILE_LETTERS;

const hasLongEntry = ({ entries }: ChildRun): boolean => entries.some(isLong);

function filed(texts: readonly string[]): { entries: string[]; files: StoredFile[] | undefined } {
  const found = new Map<string, Uint8Array>();
  const entries = texts.map((text) => withoutFiles(text, found));
  const files = Array.from(found, ([hash, bytes]) => ({ hash, bytes }));
  return { entries, files: files.length > 0 ? files : undefined };
}

function withFiledChildren<Write extends Along>(write: Write): Write {
  if (!write.children?.some(hasLongEntry)) return write;
  const children = write.children.map((child) => ({ ...child, ...filed(child.entries) }));
  return { ...write, children };
}

function filedCommit(given: Commit): Commit {
  let commit = withFiledChildren(given);
  if (commit.entries.some(isLong)) commit = { ...commit, ...filed(commit.entries) };
  if (!isLong(commit.threadEntry)) return commit;
  const { entries, files } = filed([commit.threadEntry]);
  return { ...commit, threadEntry: entries[0]!, threadFiles: files };
}

/**
 * Wraps a store so that each file is stored once for its thread or run: files are taken out of the
 * entries and messages that are written, and put back on reading. Its methods must need no `this`.
 */
export function filing(store: Store): Store {
  /** As a page does, it ends with the entry that reaches `maxBytes`. */
  async function restored(owner: FileOwner, stored: string[], maxBytes = Infinity) {
    const files = new Map<string, Promise<Uint8Array | undefined>>();
    const read = (hash: string) => {
      if (!files.has(hash)) files.set(hash, store.readFile(owner, hash));
      return files.get(hash)!;
    };
    const texts: string[] = [];
    let bytes = 0;
    for (const text of stored) {
      const whole = namesFiles(text) ? await withFiles(text, read) : text;
      if (whole === undefined) throw damaged(`A file of ${nameOf(owner)}`);
      texts.push(whole);
      bytes += whole.length;
      if (bytes >= maxBytes) break;
    }
    return texts;
  }

  const ofRun = (runId: string, maxBytes?: number) => async (texts: string[]) => {
    if (!texts.some(namesFiles)) return texts;
    const threadId = (await store.get(runId))?.threadId ?? null;
    return restored(threadId === null ? { runId } : { threadId }, texts, maxBytes);
  };

  const ofThread = (threadId: string) => (texts: string[]) =>
    texts.some(namesFiles) ? restored({ threadId }, texts) : texts;

  return {
    ...store,
    create(given, texts) {
      const run = withFiledChildren(given);
      if (!texts.some(isLong)) return store.create(run, texts);
      const { entries, files } = filed(texts);
      return store.create({ ...run, files }, entries);
    },
    append: (runId, commit) => store.append(runId, filedCommit(commit)),
    writeThread(threadId, write) {
      const { entries, files } = filed([write.entry]);
      return store.writeThread(threadId, files ? { ...write, entry: entries[0]!, files } : write);
    },
    post(runId, write) {
      const { entries, files } = filed([write.text]);
      return store.post(runId, files ? { ...write, text: entries[0]!, files } : write);
    },
    read: (runId, from, page) => store.read(runId, from, page).then(ofRun(runId, page?.bytes)),
    readInbox: (runId, from) => store.readInbox(runId, from).then(ofRun(runId)),
    readThread: (threadId, from) => store.readThread(threadId, from).then(ofThread(threadId)),
    readThreadAt: (threadId, at) => store.readThreadAt(threadId, at).then(ofThread(threadId)),
  };
}

const nameOf = (owner: FileOwner): string =>
  "threadId" in owner ? `thread ${quote(owner.threadId)}` : `run ${quote(owner.runId)}`;

import { START } from "../../plan/names.js";
import type { Entry, RunEntry, WaitEntry } from "../format/entries.js";

/** A source's entries as its fork stores them: with no ties to the source's questions, children, memories, inbox or thread. */
export function copyEntries(
  entries: readonly Entry[],
  headers: { readonly source: RunEntry; readonly fork: RunEntry },
  threadLength: number | undefined,
): Entry[] {
  const copies = withoutLiveChildren(entries)
    .map(withoutMemories)
    .map(renaming(entries, headers.source.suffix ?? "", headers.fork.suffix!))
    .map((entry) => adopted(entry, threadLength));
  // Marks the steps so far as the source's, so that the fork never compensates them.
  if (copies.some(({ type }) => type === "debt")) copies.push({ type: "copied" });
  return copies;
}

/** Gives the copied questions ids of the fork's own, so that no answer to the source fits them. */
function renaming(
  entries: readonly Entry[],
  before: string,
  after: string,
): (entry: Entry) => Entry {
  const questions = new Set(
    entries.flatMap((entry) => (entry.type === "interrupt" ? [entry.id] : [])),
  );
  const renamed = (id: string) =>
    questions.has(id) ? id.slice(0, id.length - before.length) + after : id;
  return (entry) => {
    const own: Record<string, unknown> = { ...entry };
    if ("id" in entry) own.id = renamed(entry.id);
    if ("answers" in entry) own.answers = entry.answers.map(([id, value]) => [renamed(id), value]);
    for (const list of ["withdrawn", "waits", "answered"]) {
      if (own[list]) own[list] = (own[list] as string[]).map(renamed);
    }
    return own as unknown as Entry;
  };
}

/** Work that is copied remembers nothing, also if the fork is yet to route it. */
function withoutMemories(entry: Entry): Entry {
  if (entry.type !== "fork" && entry.type !== "emit") return entry;
  const { remembered, ...work } = entry;
  return work;
}

/** The ends of the source's unfinished children go to the source. Such a step spawns its own. */
function withoutLiveChildren(entries: readonly Entry[]): Entry[] {
  const live = new Map<string, Entry[]>();
  for (const entry of entries) {
    if (entry.type === "wait" && entry.child)
      live.set(entry.id, [...(live.get(entry.id) ?? []), entry]);
    if (entry.type === "settle") live.delete(entry.id);
  }
  const dropped = new Set([...live.values()].flat() as WaitEntry[]);
  const waiting = new Set([...dropped].map(({ step }) => step));
  const isLeftOut = (entry: Entry) =>
    dropped.has(entry as WaitEntry) || (entry.type === "park" && waiting.has(entry.step));
  return entries.filter((entry) => !isLeftOut(entry));
}

/** An entry without its ties to the source's inbox and thread. */
function adopted(entry: Entry, threadLength: number | undefined): Entry {
  const { message, thread, ...own } = entry as Entry & { message?: number; thread?: number };
  const isOpening = "since" in own && own.node === START && !own.path;
  return {
    ...own,
    ...(isOpening && threadLength !== undefined && { thread: threadLength }),
  } as Entry;
}

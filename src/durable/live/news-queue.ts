import type { Bulletin, News } from "../journal/feed.js";

/** Takes bulletins that may be lost or repeated, and gives each piece of news once, in order. */
export class NewsQueue {
  private waiting: { readonly execution: number; readonly news: News }[] = [];
  private taken = 0;
  private execution = -1;
  private serial = 0;
  /** The newest execution of which nothing is missing. */
  private heard = -1;

  /** False if some news before the bulletin is missing. */
  add({ execution, after, upTo, news }: Bulletin): boolean {
    if (execution < this.execution) return true;
    if (execution > this.execution) [this.execution, this.serial] = [execution, 0];
    if (after > this.serial) return false;
    for (const item of news)
      if (item.serial > this.serial) this.waiting.push({ execution, news: item });
    this.serial = Math.max(this.serial, upTo);
    this.heard = execution;
    return true;
  }

  /** Whether it has the news of the execution that came after the entry at `turn`. */
  hasHeardSince(turn: number): boolean {
    return this.heard > turn;
  }

  /** The next news that comes before the entry at `position`. An execution that ended by `turn` has none. */
  take(position: number, turn: number): News | undefined {
    for (; this.taken < this.waiting.length; this.taken++) {
      const { execution, news } = this.waiting[this.taken]!;
      if (execution <= turn) continue;
      if (news.position > position) return undefined;
      this.taken++;
      return news;
    }
    [this.waiting, this.taken] = [[], 0];
    return undefined;
  }
}

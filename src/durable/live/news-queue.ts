import type { Bulletin, News } from "../journal/feed.js";

/** Takes bulletins that may be lost or repeated, and gives each piece of news once, in order. */
export class NewsQueue {
  private waiting: { readonly execution: number; readonly news: News }[] = [];
  /** How many of `waiting` have been taken. */
  private taken = 0;
  private execution = -1;
  private serial = 0;
  /** The newest execution of which nothing is missing. */
  private complete = -1;

  /** False if some news before the bulletin is missing. */
  add({ execution, after, upTo, news }: Bulletin): boolean {
    if (execution < this.execution) return true;
    if (execution > this.execution) {
      this.execution = execution;
      this.serial = 0;
    }
    if (after > this.serial) return false;
    for (const item of news) {
      if (item.serial > this.serial) this.waiting.push({ execution, news: item });
    }
    this.serial = Math.max(this.serial, upTo);
    this.complete = execution;
    return true;
  }

  /** Whether it has the news of the execution that came after the entry at `handover`. */
  hasNewsSince(handover: number): boolean {
    return this.complete > handover;
  }

  /** Takes the news from before the entry at `position`, and drops that of executions that ended by `handover`. */
  takeBefore(position: number, handover: number): News[] {
    const due: News[] = [];
    for (; this.taken < this.waiting.length; this.taken++) {
      const { execution, news } = this.waiting[this.taken]!;
      if (execution <= handover) continue;
      if (news.position > position) return due;
      due.push(news);
    }
    this.waiting = [];
    this.taken = 0;
    return due;
  }
}

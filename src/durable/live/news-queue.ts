import type { Bulletin, News } from "../journal/feed.js";

/** Takes bulletins that may be lost or repeated, and gives each piece of news once, in order. */
export class NewsQueue {
  private waiting: { readonly session: number; readonly news: News }[] = [];
  private taken = 0;
  private session = -1;
  private serial = 0;
  /** The newest session of which nothing is missing. */
  private heard = -1;

  /** False if some news before the bulletin is missing. */
  add({ session, after, upTo, news }: Bulletin): boolean {
    if (session < this.session) return true;
    if (session > this.session) [this.session, this.serial] = [session, 0];
    if (after > this.serial) return false;
    for (const item of news)
      if (item.serial > this.serial) this.waiting.push({ session, news: item });
    this.serial = Math.max(this.serial, upTo);
    this.heard = session;
    return true;
  }

  /** Whether it has the news of the session that came after the entry at `turn`. */
  hasHeardSince(turn: number): boolean {
    return this.heard > turn;
  }

  /** The next news that comes before the entry at `position`. A session that ended by `turn` has none. */
  take(position: number, turn: number): News | undefined {
    for (; this.taken < this.waiting.length; this.taken++) {
      const { session, news } = this.waiting[this.taken]!;
      if (session <= turn) continue;
      if (news.position > position) return undefined;
      this.taken++;
      return news;
    }
    [this.waiting, this.taken] = [[], 0];
    return undefined;
  }
}

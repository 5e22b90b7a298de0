/** Something that stands in one line at most. Only `LinkedList` sets these. */
export interface Linked<T extends Linked<T>> {
  line: LinkedList<T> | undefined;
  ahead: T | undefined;
  behind: T | undefined;
}

/**
 * An ordered set whose members hold the links. A `Set` of a fan-out's branches spends its time in
 * hashing, and outgrows the processor's cache.
 */
export class LinkedList<T extends Linked<T>> {
  size = 0;
  private first: T | undefined = undefined;
  private last: T | undefined = undefined;

  /** Puts the member last, and takes it out of the line that it stood in. */
  add(member: T): void {
    member.line?.remove(member);
    member.line = this;
    member.ahead = this.last;
    if (this.last) this.last.behind = member;
    else this.first = member;
    this.last = member;
    this.size++;
  }

  remove(member: T): void {
    if (member.line !== this) return;
    const { ahead, behind } = member;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    member.line = member.ahead = member.behind = undefined;
    this.size--;
  }

  toArray(): T[] {
    const members = new Array<T>(this.size);
    for (let at = 0, member = this.first; member; member = member.behind) members[at++] = member;
    return members;
  }

  /** Empties the line, so that a member which somebody keeps does not keep the others. */
  takeAll(): T[] {
    const members = new Array<T>(this.size);
    for (let at = 0; this.first; at++) this.remove((members[at] = this.first));
    return members;
  }
}

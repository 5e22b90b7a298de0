/** Something that is in one list at most. Only `LinkedList` sets these. */
export interface Linked<T extends Linked<T>> {
  list: LinkedList<T> | undefined;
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

  /** Puts the member last, and takes it out of the list that it was in. */
  add(member: T): void {
    member.list?.remove(member);
    member.list = this;
    member.ahead = this.last;
    if (this.last) this.last.behind = member;
    else this.first = member;
    this.last = member;
    this.size++;
  }

  remove(member: T): void {
    if (member.list !== this) return;
    const { ahead, behind } = member;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    member.list = undefined;
    member.ahead = undefined;
    member.behind = undefined;
    this.size--;
  }

  /** The first member. */
  peek(): T | undefined {
    return this.first;
  }

  /** Takes out the first member. */
  shift(): T | undefined {
    const { first } = this;
    if (first) this.remove(first);
    return first;
  }

  toArray(): T[] {
    const members = new Array<T>(this.size);
    let at = 0;
    for (let member = this.first; member; member = member.behind) members[at++] = member;
    return members;
  }

  /** Empties the list, so that a member which somebody keeps does not keep the others. */
  takeAll(): T[] {
    const members = new Array<T>(this.size);
    for (let at = 0; this.first; at++) members[at] = this.shift()!;
    return members;
  }
}

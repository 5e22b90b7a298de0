// A copy that runs in the background can drop SQLite's write lock in the middle of a transaction
// (see keeper.ts), and a second writer would then corrupt the WAL. So writers also take turns
// by a means that no copy disturbs: each raises a flag in a shared file, and goes on only if it
// then sees no other. A flag is the sign of its process, so that a dead one's can be lowered.
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { BLOCKING_WAIT_MS, type WriteLock } from "./connection.js";
import { matchMode, remove, type SignFiles } from "./signs.js";

/** Two processes may draw the same slot. They still see each other's flag before raising their own. */
const SLOTS = 512;
const SLOT_BYTES = 8;
const ALL_DOWN = Buffer.alloc(SLOTS * SLOT_BYTES);

const { O_RDWR, O_CREAT, O_NOFOLLOW } = constants;
/** Nothing ever changes it, so `Atomics.wait` on it is a synchronous sleep. */
const sleepCell = new Int32Array(new SharedArrayBuffer(4));

export class WriteFlags implements WriteLock {
  readonly #path: string;
  readonly #signs: SignFiles;
  readonly #descriptor: number;
  /** The file's content when it was last read. */
  readonly #slots = Buffer.alloc(ALL_DOWN.length);
  readonly #flag = Buffer.alloc(SLOT_BYTES);

  constructor(file: string, signs: SignFiles) {
    this.#path = `${file}-writers`;
    this.#signs = signs;
    this.#descriptor = openSync(this.#path, O_RDWR | O_CREAT | O_NOFOLLOW);
    matchMode(this.#path, file);
  }

  /** Blocks the event loop for no longer than SQLite's own wait does. */
  take(): boolean {
    for (let waited = 0; waited < BLOCKING_WAIT_MS; waited++) {
      if (this.#tryOnce()) return true;
      Atomics.wait(sleepCell, 0, 0, 0.5 + Math.random());
    }
    for (let slot = 0; slot < SLOTS; slot++) {
      const sign = this.#slots.readDoubleLE(slot * SLOT_BYTES);
      if (!Object.is(sign, 0) && this.#signs.isDead(sign)) this.#write(slot, 0);
    }
    return false;
  }

  release(): void {
    try {
      this.#write(this.#signs.sign % SLOTS, 0);
    } catch {
      // What was committed must not look as if it had failed. The next write lowers the flag.
    }
  }

  close(isLast: boolean): void {
    closeSync(this.#descriptor);
    if (isLast) remove(this.#path);
  }

  #tryOnce(): boolean {
    const { sign } = this.#signs;
    if (this.#seesAnother()) return false;
    this.#write(sign % SLOTS, sign);
    if (!this.#seesAnother()) return true;
    this.release();
    return false;
  }

  #seesAnother(): boolean {
    const { sign } = this.#signs;
    const ownSlot = (sign % SLOTS) * SLOT_BYTES;
    readSync(this.#descriptor, this.#slots, 0, ALL_DOWN.length, 0);
    if (this.#slots.readDoubleLE(ownSlot) === sign) this.#slots.writeDoubleLE(0, ownSlot);
    return !this.#slots.equals(ALL_DOWN);
  }

  #write(slot: number, flag: number): void {
    this.#flag.writeDoubleLE(flag);
    writeSync(this.#descriptor, this.#flag, 0, SLOT_BYTES, slot * SLOT_BYTES);
  }
}

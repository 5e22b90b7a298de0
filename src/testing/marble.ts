/** Something that happened in a lane. */
export interface Mark {
  readonly frame: number;
  /** Empty where the lane only begins or stops waiting. */
  readonly sign: string;
  /** Whether, from here on, every step of the lane waits. */
  readonly waits: boolean;
}

const MOST_DASHES = 10;

function gap(frames: number, waits: boolean): string {
  if (frames <= MOST_DASHES) return (waits ? "." : "-").repeat(frames);
  return waits ? ` .${frames}ms. ` : ` ${frames}ms `;
}

/**
 * Marks, in the order of time, as a marble string. A group takes one frame: in RxJS it takes one for
 * each character, which leaves no way to write what happens right after it.
 */
export function toMarble(marks: readonly Mark[]): string {
  const frames = new Map<number, Omit<Mark, "frame">>();
  for (const { frame, sign, waits } of marks) {
    const whole = Math.floor(frame);
    frames.set(whole, { sign: (frames.get(whole)?.sign ?? "") + sign, waits });
  }
  let marble = "";
  let next = 0;
  let waited = false;
  for (const [frame, { sign, waits }] of frames) {
    if (sign === "" && waits === waited) continue;
    marble += gap(frame - next, waited) + (sign.length > 1 ? `(${sign})` : sign);
    next = sign === "" ? frame : frame + 1;
    waited = waits;
  }
  return marble.replaceAll("  ", " ").trim();
}

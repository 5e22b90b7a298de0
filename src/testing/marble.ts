/** Something that happened in a lane. */
export interface Mark {
  readonly frame: number;
  readonly sign: string;
}

const MOST_DASHES = 10;

const gap = (frames: number): string =>
  frames > MOST_DASHES ? ` ${frames}ms ` : "-".repeat(frames);

/**
 * Marks, in the order of time, as a marble string. A group takes one frame: in RxJS it takes one for
 * each character, which leaves no way to write what happens right after it.
 */
export function toMarble(marks: readonly Mark[]): string {
  const frames = new Map<number, string>();
  for (const { frame, sign } of marks) {
    const whole = Math.floor(frame);
    frames.set(whole, (frames.get(whole) ?? "") + sign);
  }
  let marble = "";
  let next = 0;
  for (const [frame, signs] of frames) {
    marble += gap(frame - next) + (signs.length > 1 ? `(${signs})` : signs);
    next = frame + 1;
  }
  return marble.trimStart();
}

// What the specs share. One character of a marble is one millisecond of virtual time.
import { GraphBuilder, append, defineState, local } from "rxfabric";
import { map } from "rxjs";
import { TestScheduler, type RunHelpers } from "rxjs/testing";
import { expect } from "vitest";
import * as z from "zod";

/** Nodes write letters to `log`, so a state can be read as a word. */
export const State = defineState({ log: append(z.string()), item: local(z.number()) });

export const builder = () => new GraphBuilder(State);

/** A test under RxJS's own scheduler, with nothing added for rxfabric. */
export const marbles = (spec: (helpers: RunHelpers) => void) => () =>
  new TestScheduler((actual, expected) => expect(actual).toEqual(expected)).run(spec);

/** A letter as a delta, or as a run's input. */
export const asDelta = map((letter: string) => ({ log: [letter] }));

/** A node that writes each letter of a cold Observable. Each step is one subscription to it. */
export const plays = (letters$) => () => letters$.pipe(asDelta);

/** A synchronous node. */
export const writes = (letter: string) => () => ({ log: [letter] });

/** Each state as its word. */
export const words = (states$) => states$.pipe(map(({ log }) => log.join("")));

/** Stands for the `GraphError` in an expected `#`. */
export const failure = (code: string, details = {}) =>
  expect.objectContaining({ code, ...details });

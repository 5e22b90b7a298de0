// The lines of runs' locks. A write that changes a line holds the stripe of its key.
import { NOW } from "./plpgsql.js";
import { HOLDS_LOCK } from "../sql.js";

const waiting = (key: string, awaitsTurn: boolean) => `
  rxfabric_runs WHERE lock_key = ${key} AND lock_place IS NOT NULL
    AND awaits_lock AND awaits_turn = ${awaitsTurn}`;

const lastPlace = (key: string, awaitsTurn: boolean) =>
  `(SELECT lock_place FROM ${waiting(key, awaitsTurn)} ORDER BY lock_place DESC LIMIT 1)`;

/** The place at the back of a lock's line. */
export const nextPlace = (key: string): string =>
  `greatest(${lastPlace(key, false)}, ${lastPlace(key, true)}, 0) + 1`;

/** The lock of the run that gets a thread next, once the turns with the `taken` ids are gone. */
export const nextTurnsLock = (threadId: string, taken = "'{}'"): string => `(
  SELECT lock_key FROM rxfabric_runs
  WHERE thread_id = ${threadId} AND awaits_turn AND run_id <> ALL (${taken})
  ORDER BY thread_id, run_key LIMIT 1
)`;

/** Gives each of `lock_keys` to those at the head of its line, as far as their counts allow. */
export const PASS_LOCKS_ON = `
  IF array_remove(lock_keys, NULL) <> '{}' THEN
    DECLARE
      passed text;
      waiter record;
      holders bigint;
      behind bigint;
    BEGIN
      FOR passed IN SELECT DISTINCT unnest(array_remove(lock_keys, NULL)) LOOP
        holders := NULL;
        behind := 0;
        LOOP
          SELECT run_key, lock_count, lock_place INTO waiter
          FROM ${waiting("passed", false)} AND lock_place > behind ORDER BY lock_place LIMIT 1;
          EXIT WHEN NOT FOUND;
          IF holders IS NULL THEN
            SELECT count(*) INTO holders FROM rxfabric_runs WHERE lock_key = passed AND ${HOLDS_LOCK};
          END IF;
          EXIT WHEN holders >= waiter.lock_count;
          UPDATE rxfabric_runs SET awaits_lock = false, due = 'ready', due_at = ${NOW}
          WHERE run_key = waiter.run_key;
          holders := holders + 1;
          behind := waiter.lock_place;
        END LOOP;
      END LOOP;
    END;
  END IF;`;

import { PASS_LOCKS_ON } from "./locks.js";
import { memoryHasChanged, revisedMemories } from "./memories.js";
import { isHeld, lock, lockStripes, newRunLock, stripe, threadLock, tryLock } from "./plpgsql.js";
import { scheduleAllows, writeSchedule } from "./schedules.js";
import { noteNewRun } from "./threads.js";
import {
  ADD_CHILDREN,
  addSharedData,
  CHILD_ID_IS_TAKEN,
  forGroups,
  givenRows,
  insertRun,
  NEW_RUN_COLUMNS,
  READ_ALONG,
} from "./writes.js";
import { HOLDING } from "../sql.js";

/** It follows the rule of `admit`. A refused run leaves its outcome, and the loop goes on. */
const CREATE_ONE = `
  lock_keys := ARRAY[item.lock_key];
  IF _may_wait THEN
    ${READ_ALONG}
    lock_keys := lock_keys || extra.child_locks;
    ${lock(threadLock("item.thread_id"))}
    ${lock(newRunLock("item.run_id"))}
    ${lockStripes(`lock_keys || (extra.tick ->> 'digest') || ${revisedMemories("extra.memories")}`)}
  ELSE
    CONTINUE WHEN NOT (
      ${tryLock(threadLock("item.thread_id"))} AND ${tryLock(newRunLock("item.run_id"))}
      AND ${tryLock(stripe("item.lock_key"))}
    );
  END IF;
  outcomes[item.place] := 'conflict';
  CONTINUE WHEN EXISTS (SELECT FROM rxfabric_runs WHERE run_id = item.run_id);
  IF item.along IS NOT NULL THEN
    CONTINUE WHEN ${CHILD_ID_IS_TAKEN} OR NOT (${scheduleAllows("extra.tick")});
    CONTINUE WHEN ${memoryHasChanged("extra.memories")};
  END IF;
  waits := false;
  IF item.thread_id IS NOT NULL AND item.status IN ${HOLDING} THEN
    waits := ${isHeld("item.thread_id")};
  END IF;
  IF waits THEN
    outcomes[item.place] := 'thread-busy';
    CONTINUE WHEN item.turn_limit <= (
      SELECT count(*) FROM rxfabric_runs WHERE thread_id = item.thread_id AND awaits_turn
    );
  END IF;

  ${insertRun("item", "waits", "NULL")}
  own_key := added_key;
  IF item.thread_id IS NOT NULL THEN ${noteNewRun("item.thread_id", "item.labels")} END IF;
  IF item.along IS NOT NULL THEN
    ${writeSchedule("extra.tick")}
    ${ADD_CHILDREN}
  END IF;
  ${PASS_LOCKS_ON}
  IF item.along IS NOT NULL THEN ${addSharedData("own_key", "item.thread_id")} END IF;
  outcomes[item.place] := 'ok';`;

export const CREATE = forGroups(
  `FOR item IN SELECT * FROM ${givenRows(NEW_RUN_COLUMNS)} LOOP ${CREATE_ONE} END LOOP;`,
  "own_key bigint;",
);

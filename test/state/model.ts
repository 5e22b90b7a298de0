// The rules of docs/state.md at their plainest: a branch keeps every write that it has seen, and
// a value is computed afresh from that list. It shares no code with src/.
import { isDeepStrictEqual } from "node:util";

const put = (messages, message) =>
  messages.some(({ msg_id }) => msg_id === message.msg_id)
    ? messages.map((known) => (known.msg_id === message.msg_id ? message : known))
    : [...messages, message];

function editMessages(messages, { op, id, text, node }) {
  if (op === "remove") return messages.filter(({ msg_id }) => msg_id !== id);
  const known = op === "extend" && messages.find(({ msg_id }) => msg_id === id);
  if (known) return put(messages, { ...known, content: known.content + text });
  return put(messages, { msg_id: id, role: "assistant", content: text, node_name: node });
}

const add = (a, b) => a + b;
const concat = (a, b) => [...a, ...b];

const FIELDS = {
  title: { start: "" },
  item: { start: 0, isLocal: true },
  log: { start: [], apply: concat, combine: concat },
  total: { start: 0, apply: add, combine: add },
  laps: { start: 0, apply: add, combine: add },
  trail: {
    isReducer: true,
    start: "",
    apply: (a, b) => `${a}/${b}`,
    combine: (a, b) => `(${a}+${b})`,
  },
  stack: { isReducer: true, start: [], apply: (a, b) => [b, ...a], combine: (_, later) => later },
  messages: {
    start: [],
    apply: editMessages,
    combine: (a, b) => [...a, ...b.filter((m) => !a.some(({ msg_id }) => msg_id === m.msg_id))],
  },
};

const eachField = (make) =>
  Object.fromEntries(Object.entries(FIELDS).map(([name, field]) => [name, make(name, field)]));

const UNWRITTEN = { seen: [], winner: undefined };

export const emptyBranch = eachField(() => UNWRITTEN);

/** The writes that no replace covers, led by the first replace among them. */
function standing(seen) {
  const covered = new Set(seen.flatMap(({ covers = [] }) => covers));
  const left = seen.filter((write) => !covered.has(write));
  const base = left.find(({ covers }) => covers);
  return base ? [base, ...left.filter((write) => write !== base)] : left;
}

function valueOf(field, { seen, winner }) {
  if (!field.apply) return winner ? winner.value : field.start;
  return standing(seen).reduce((value, write, index) => {
    if (!write.isWhole) return field.apply(value, write.value);
    return index === 0 ? write.value : field.combine(value, write.value);
  }, field.start);
}

export const stateOf = (branch) => eachField((name, field) => valueOf(field, branch[name]));

const withWrite = (track, write) => ({ ...track, seen: [...track.seen, write], winner: write });

const withReplace = (track, value) =>
  withWrite(track, { value, isWhole: true, covers: track.seen });

export const write = (branch, { field, value, isReplace }) => ({
  ...branch,
  [field]: isReplace ? withReplace(branch[field], value) : withWrite(branch[field], { value }),
});

const hasPast = ({ isDropped, seen }) => !isDropped && seen.length > 0;

/** A reducer's past leads a branch that has dropped it. */
function mergeTracks(given, field) {
  const past = field.isReducer && given[0].isDropped && given.find(hasPast);
  const tracks = past ? [past, ...given] : given;
  const seen = new Set();
  let winner;
  for (const track of tracks) {
    if (track.winner && !seen.has(track.winner)) winner = track.winner;
    for (const write of track.seen) seen.add(write);
  }
  const kept = standing([...seen]);
  return {
    seen: [...new Set([...seen].filter((write) => !kept.includes(write)).concat(kept))],
    winner,
    isDropped: tracks[0].isDropped,
  };
}

export const merge = (branches) =>
  eachField((name, field) => {
    const tracks = branches.map((branch) => branch[name]);
    if (!field.isLocal) return mergeTracks(tracks, field);
    return new Set(tracks.map((track) => valueOf(field, track))).size === 1 ? tracks[0] : UNWRITTEN;
  });

/** The branch that a filter or a merge strategy makes of its inputs. */
export function reshape(branches, decide) {
  const states = branches.map(stateOf);
  const output = decide(states);
  if (states.includes(output)) return branches[states.indexOf(output)];
  return eachField((name, field) => {
    const value = output[name];
    if (value === undefined) return { ...UNWRITTEN, isDropped: true };
    const untouched = states.findIndex((state) => isDeepStrictEqual(state[name], value));
    if (untouched >= 0) return branches[untouched][name];
    if (name === "messages") return withWrite(UNWRITTEN, { value, isWhole: true });
    return withReplace(
      mergeTracks(
        branches.map((branch) => branch[name]),
        field,
      ),
      value,
    );
  });
}

/** @jsxImportSource preact */
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { durationText } from "../../draw/text.js";
import type { StepRow } from "../protocol/step.js";
import { Badge } from "./parts.js";
import { nameOf, tokenText } from "./format.js";

const ROW = 32;
const ROWS_IN_VIEW = 9;

function aboutOf({ error, tokens, wrote, isCopied }: StepRow): string {
  const about = error ?? (tokens ? tokenText(tokens) : wrote?.join(", "));
  return [isCopied && "copied", about].filter(Boolean).join(" · ");
}

interface Props {
  readonly steps: readonly StepRow[];
  readonly at: number;
  readonly onStep: (index: number) => void;
  /** Only the steps that wrote this field are listed. */
  readonly field: string | undefined;
  readonly onField: (field: string | undefined) => void;
}

/** The steps, to search and to walk with the arrow keys. Only the rows in view are made. */
export function StepList({ steps, at, onStep, field, onField }: Props) {
  const frame = useRef<HTMLDivElement>(null);
  const [search, setSearch] = useState("");
  const [top, setTop] = useState(0);
  const fields = useMemo(() => [...new Set(steps.flatMap(({ wrote }) => wrote ?? []))], [steps]);
  const found = useMemo(() => {
    const wanted = search.trim().toLowerCase();
    const textOf = (step: StepRow) => `${nameOf(step)} ${step.status} ${step.error ?? ""}`;
    const matches = (step: StepRow) =>
      (field === undefined || step.wrote?.includes(field)) &&
      (!wanted || textOf(step).toLowerCase().includes(wanted));
    return [...steps.keys()].filter((index) => matches(steps[index]!));
  }, [steps, search, field]);
  const position = found.indexOf(at);

  useLayoutEffect(() => {
    const view = frame.current!;
    if (position >= 0) {
      const y = position * ROW;
      view.scrollTop = Math.min(y, Math.max(view.scrollTop, y + ROW - view.clientHeight));
    }
    setTop(Math.floor(view.scrollTop / ROW));
  }, [position, found.length]);

  function onKeyDown(event: KeyboardEvent) {
    const to = new Map([
      ["ArrowDown", position + 1],
      ["ArrowUp", position - 1],
      ["PageDown", position + ROWS_IN_VIEW],
      ["PageUp", position - ROWS_IN_VIEW],
      ["Home", 0],
      ["End", Infinity],
    ]).get(event.key);
    if (to === undefined || found.length === 0) return;
    event.preventDefault();
    onStep(found[Math.max(0, Math.min(found.length - 1, to))]!);
  }

  const first = Math.max(0, top - 2);
  const shown = found.slice(first, top + ROWS_IN_VIEW + 2);
  const size = { height: `${Math.max(1, Math.min(ROWS_IN_VIEW, found.length)) * ROW}px` };
  return (
    <section class="card">
      <header>
        <h2>Steps</h2>
        <small role="status">
          {found.length < steps.length && `${found.length.toLocaleString("en")} of `}
          {steps.length.toLocaleString("en")}
        </small>
        <input
          type="search"
          aria-label="Find a step"
          placeholder="Search"
          title="By name, tool, status or error"
          value={search}
          onInput={({ currentTarget }) => setSearch(currentTarget.value)}
          onKeyDown={({ key }) =>
            key === "Enter" && found.length > 0 && onStep(found[(position + 1) % found.length]!)
          }
        />
        <select
          aria-label="Steps that wrote"
          value={field ?? ""}
          onInput={({ currentTarget }) => onField(currentTarget.value || undefined)}
        >
          <option value="">any field</option>
          {[...new Set([...fields, ...(field ? [field] : [])])].map((name) => (
            <option value={name}>wrote {name}</option>
          ))}
        </select>
      </header>
      <div
        id="steps"
        ref={frame}
        role="listbox"
        aria-label="Steps"
        aria-activedescendant={shown.includes(at) ? `step-${at}` : undefined}
        tabIndex={0}
        style={size}
        onKeyDown={onKeyDown}
        onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW))}
      >
        <div style={{ height: `${found.length * ROW}px`, paddingTop: `${first * ROW}px` }}>
          {shown.map((index, offset) => {
            const step = steps[index]!;
            return (
              <div
                id={`step-${index}`}
                role="option"
                aria-selected={index === at}
                aria-posinset={first + offset + 1}
                aria-setsize={found.length}
                onClick={() => onStep(index)}
              >
                <small>{index + 1}</small>
                <code>{nameOf(step)}</code>
                <small class="about" data-error={step.error !== undefined}>
                  {aboutOf(step)}
                </small>
                <small>{step.end !== undefined && durationText(step.end - step.start)}</small>
                <Badge status={step.status} />
              </div>
            );
          })}
        </div>
      </div>
    </section>
  );
}

/** @jsxImportSource preact */
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { AXIS_HEIGHT, RUN_OUT, drawPlot } from "../../draw/plot.js";
import { chartRules } from "../../draw/run-chart.js";
import { MARGIN, themed } from "../../draw/theme.js";
import type { useChart } from "./chart.js";
import { Zoom, pan } from "./parts.js";
import { nameOf } from "./format.js";

const RULES = themed(chartRules).source;
/** What is drawn moves along by this many pixels at a time. */
const TILE = 200;

interface Props {
  readonly layout: ReturnType<typeof useChart>;
  /** The index of the chosen step, or -1. */
  readonly at: number;
  readonly onStep: (index: number) => void;
}

/** The marble diagram. Only the part that is in view is drawn, so a run of any length scrolls alike. */
export function Timeline({ layout, at, onStep }: Props) {
  const { chart, room, setRoom, length, zoom } = layout;
  const frame = useRef<HTMLDivElement>(null);
  const labels = useRef<HTMLDivElement>(null);
  const [tile, setTile] = useState(0);
  const count = chart?.steps.length ?? 0;

  useLayoutEffect(() => {
    const measure = () => setRoom(frame.current!.clientWidth - labels.current!.offsetWidth);
    const observer = new ResizeObserver(measure);
    observer.observe(frame.current!);
    measure();
    return () => observer.disconnect();
  }, []);

  // The graph is lit as a step ended, so the slider goes by that, and time only moves one way under it.
  const position = useMemo(() => chart?.byEnd.indexOf(at), [chart, at]);
  const place = chart?.places.get(at);

  // In a long run, the wait before the first step can fill the view.
  const start = chart?.places.get(0)?.bar.left;
  useLayoutEffect(() => {
    if (start !== undefined && start > room / 2) frame.current!.scrollLeft = start;
  }, [start === undefined]);

  useLayoutEffect(() => {
    const view = frame.current!;
    if (!place) return;
    if (place.x < view.scrollLeft + 12 || place.x > view.scrollLeft + room - 12) {
      view.scrollLeft = place.x - room / 2;
    }
    if (
      place.y < view.scrollTop + AXIS_HEIGHT + 12 ||
      place.y > view.scrollTop + view.clientHeight - 12
    ) {
      view.scrollTop = place.y - view.clientHeight / 2;
    }
    setTile(Math.floor(view.scrollLeft / TILE));
  }, [at, place?.x, place?.y]);

  const left = Math.max(0, tile * TILE - 2 * MARGIN);
  const [plot, ticks] = useMemo(() => {
    if (!chart) return ["", ""];
    const { lanes, axis, height } = chart;
    const right = Math.min(left + room + 2 * TILE, length) + 0.001;
    const span = { left, right };
    return [drawPlot(lanes, axis, height, span).source, drawPlot([], axis, 0, span).source];
  }, [chart, left, room]);

  const height = AXIS_HEIGHT + (chart?.height ?? 0);
  const whole = length + RUN_OUT + 2 * MARGIN;
  return (
    <section class="card">
      <header>
        <h2>Timeline</h2>
        <input
          type="range"
          aria-label="Step"
          min={0}
          max={Math.max(0, count - 1)}
          value={at < 0 ? count - 1 : position}
          aria-valuetext={chart?.steps[at] && nameOf(chart.steps[at])}
          onInput={({ currentTarget }) => onStep(chart?.byEnd[currentTarget.valueAsNumber] ?? -1)}
        />
        <Zoom of="timeline" {...zoom} />
      </header>
      <div hidden dangerouslySetInnerHTML={{ __html: RULES }} />
      <div
        id="timeline"
        ref={frame}
        role="group"
        aria-label="The timeline"
        tabIndex={0}
        onPointerMove={pan}
        onScroll={({ currentTarget }) => setTile(Math.floor(currentTarget.scrollLeft / TILE))}
      >
        <div class="lanes" ref={labels} style={{ height: `${height}px` }}>
          {chart?.lanes.map(({ names, trackY }) => (
            <span
              title={names.join(" › ")}
              style={{ top: `${AXIS_HEIGHT + trackY}px`, left: `${names.length * 12}px` }}
            >
              {names.at(-1)}
            </span>
          ))}
        </div>
        <div class="plot" style={{ width: `${whole}px`, height: `${height}px` }}>
          <svg
            class="rxf"
            aria-hidden="true"
            width={room + 3 * TILE}
            height={height}
            style={{ left: `${left}px` }}
            onClick={({ target }) => {
              const step = (target as Element).closest<SVGElement>(".rxf-step")?.dataset.step;
              if (step) onStep(chart!.rowOfBar[Number(step)]!);
            }}
            dangerouslySetInnerHTML={{ __html: plot }}
          />
          <div class="axis" style={{ height: `${AXIS_HEIGHT - 4}px` }}>
            <svg
              class="rxf"
              aria-hidden="true"
              width={room + 3 * TILE}
              height={AXIS_HEIGHT - 4}
              style={{ left: `${left}px` }}
              dangerouslySetInnerHTML={{ __html: ticks }}
            />
          </div>
          {place && <i class="cursor" style={{ left: `${place.x}px`, top: `${place.y}px` }} />}
        </div>
      </div>
    </section>
  );
}

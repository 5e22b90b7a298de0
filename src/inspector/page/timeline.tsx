/** @jsxImportSource preact */
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { lanesOf } from "../../draw/lanes.js";
import { AXIS_HEIGHT, RUN_OUT, drawPlot } from "../../draw/plot.js";
import { chartRules } from "../../draw/run-chart.js";
import { sittingsOf } from "../../draw/sittings.js";
import { stepsOf } from "../../draw/steps.js";
import { MARGIN, themed } from "../../draw/theme.js";
import { timeAxis } from "../../draw/time-axis.js";
import type { RunView } from "../protocol.js";
import { Zoom, pan } from "./parts.js";
import { eventsOf } from "./step-events.js";

const ROOM = { laneHeight: 120, leastRowHeight: 2 };
const RULES = themed(chartRules).source;
/** Pixels for each step, at the least, which bounds what is drawn at once. */
const [USUAL_ROOM, LEAST_ROOM] = [30, 1];
const TILE = 200;

function chartOf(run: RunView, width: number) {
  const axis = timeAxis(sittingsOf(eventsOf(run)), width);
  const steps = stepsOf(axis.sittings);
  const lanes = lanesOf(run.drawing.description, steps, ROOM);
  const rowOf = steps.map(({ moments }) => Number(moments[0]!.event.stepId));
  const places = new Map<number, { x: number; y: number }>();
  for (const lane of lanes) {
    lane.steps.forEach(({ index, right }, at) =>
      places.set(rowOf[index]!, { x: MARGIN + right, y: AXIS_HEIGHT + lane.ys[at]! }),
    );
  }
  return { axis, lanes, rowOf, places, height: lanes.reduce((sum, { height }) => sum + height, 0) };
}

interface Props {
  readonly run: RunView;
  /** The index of the chosen step, or -1. */
  readonly at: number;
  readonly onStep: (index: number) => void;
}

/** The marble diagram. Only the part that is in view is drawn, so a run of any length scrolls alike. */
export function Timeline({ run, at, onStep }: Props) {
  const frame = useRef<HTMLDivElement>(null);
  const labels = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState(0);
  const [zoom, setZoom] = useState(0);
  const [tile, setTile] = useState(0);
  const count = run.steps.length;

  useLayoutEffect(() => {
    const measure = () => setRoom(frame.current!.clientWidth - labels.current!.offsetWidth);
    const observer = new ResizeObserver(measure);
    observer.observe(frame.current!);
    measure();
    return () => observer.disconnect();
  }, []);

  const fitting = Math.max(100, room - RUN_OUT - 2 * MARGIN);
  const least = Math.max(fitting, count * LEAST_ROOM);
  const width = Math.max(least, Math.max(fitting, count * USUAL_ROOM) * 2 ** zoom);
  const isMeasured = room > 0;
  const chart = useMemo(
    () => (isMeasured ? chartOf(run, width) : undefined),
    [run, width, isMeasured],
  );
  const place = chart?.places.get(at);

  useLayoutEffect(() => {
    const view = frame.current!;
    if (!place) return;
    if (place.x < view.scrollLeft + 12 || place.x > view.scrollLeft + room - 12) {
      view.scrollLeft = place.x - room / 2;
    }
    if (place.y < view.scrollTop + 12 || place.y > view.scrollTop + view.clientHeight - 12) {
      view.scrollTop = place.y - view.clientHeight / 2;
    }
    setTile(Math.floor(view.scrollLeft / TILE));
  }, [at, chart]);

  const left = Math.max(0, tile * TILE - 2 * MARGIN);
  const plot = useMemo(() => {
    if (!chart) return "";
    const { lanes, axis, height } = chart;
    const right = Math.min(left + room + 2 * TILE, Math.max(axis.width, fitting)) + 0.001;
    return drawPlot(lanes, axis, height, { left, right }).source;
  }, [chart, left, room]);

  const height = AXIS_HEIGHT + (chart?.height ?? 0);
  const whole = Math.max(chart?.axis.width ?? 0, fitting) + RUN_OUT + 2 * MARGIN;
  return (
    <section class="card">
      <header>
        <h2>Timeline</h2>
        <input
          type="range"
          aria-label="Step"
          min={0}
          max={Math.max(0, count - 1)}
          value={at < 0 ? count - 1 : at}
          onInput={({ currentTarget }) => onStep(currentTarget.valueAsNumber)}
        />
        <Zoom
          of="timeline"
          by={(step) => setZoom(zoom + step)}
          canShrink={width > least}
          canGrow={chart !== undefined && chart.axis.zoom < 1}
        />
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
              if (step) onStep(chart!.rowOf[Number(step)]!);
            }}
            dangerouslySetInnerHTML={{ __html: plot }}
          />
          {place && <i class="cursor" style={{ left: `${place.x}px`, top: `${place.y}px` }} />}
        </div>
      </div>
    </section>
  );
}

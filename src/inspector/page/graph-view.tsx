/** @jsxImportSource preact */
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Zoom, pan } from "./parts.js";

/** Below this, names cannot be read, so a larger graph scrolls. */
const READABLE = 0.8;

interface Props {
  /** From `drawGraph`, which escapes every name. */
  readonly svg: string;
  readonly note?: string | undefined;
  readonly statuses?: ReadonlyMap<string, string> | undefined;
  readonly current?: string | undefined;
  /** The node to scroll to. */
  readonly inView?: string | undefined;
  readonly onNode?: (key: string) => void;
}

export function GraphView({ svg, note, statuses, current, inView, onNode }: Props) {
  const frame = useRef<HTMLDivElement>(null);
  const [zoom, setZoom] = useState(0);
  const nodes = () => [...frame.current!.querySelectorAll<SVGElement>(".rxf-node")];

  useLayoutEffect(() => {
    const picture = frame.current!.querySelector("svg")!;
    const { width } = picture.viewBox.baseVal;
    const factor = 1.3 ** zoom;
    const least = width * READABLE * factor;
    const most = width * 1.1 * factor;
    picture.style.width = `clamp(${least}px, ${100 * factor}%, ${most}px)`;
  }, [svg, zoom]);

  useLayoutEffect(() => {
    for (const node of nodes()) {
      const key = node.dataset.node!;
      const status = statuses?.get(key) ?? "idle";
      if (node.dataset.status !== status) node.dataset.status = status;
      node.classList.toggle("current", key === current);
    }
  }, [svg, statuses, current]);

  useLayoutEffect(() => {
    const box = nodes()
      .find(({ dataset }) => dataset.node === inView)
      ?.getBoundingClientRect();
    if (!box) return;
    const view = frame.current!.getBoundingClientRect();
    function beyond(before: number, after: number): number {
      if (before < 0) return before - 24;
      return after > 0 ? Math.min(after + 24, before) : 0;
    }
    frame.current!.scrollBy(
      beyond(box.left - view.left, box.right - view.right),
      beyond(box.top - view.top, box.bottom - view.bottom),
    );
  }, [svg, inView, zoom]);

  return (
    <section class="card">
      <header>
        <h2>Graph</h2>
        <small>{note}</small>
        <Zoom
          of="graph"
          by={(step) => setZoom(zoom + step)}
          canShrink={zoom > -8}
          canGrow={zoom < 4}
        />
      </header>
      <div
        id="graph"
        ref={frame}
        role="group"
        aria-label="The graph"
        tabIndex={0}
        onPointerMove={pan}
        onClick={({ target }) => {
          const key = (target as Element).closest<SVGElement>(".rxf-node")?.dataset.node;
          if (key !== undefined) onNode?.(key);
        }}
        dangerouslySetInnerHTML={{ __html: svg }}
      />
    </section>
  );
}

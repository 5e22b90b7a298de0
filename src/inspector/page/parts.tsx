/** @jsxImportSource preact */
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Fault } from "../protocol/values.js";

export const Badge = ({ status }: { status: string }) => (
  <span class="badge" data-status={status}>
    {status}
  </span>
);

export const Section = ({ title, children }: { title: string; children: ComponentChildren }) => (
  <section class="section">
    <h3>{title}</h3>
    {children}
  </section>
);

export function ErrorBox({ fault, isCause }: { fault: Fault | undefined; isCause?: boolean }) {
  if (!fault) return null;
  const { code, message, stack, cause } = fault;
  return (
    <div class={isCause ? "cause" : "trouble"} role={isCause ? undefined : "alert"}>
      <p>
        {isCause && "Caused by: "}
        {code && [<code>{code}</code>, " "]}
        {message}
      </p>
      {stack && !cause && (
        <details>
          <summary>Stack</summary>
          <pre>{stack}</pre>
        </details>
      )}
      <ErrorBox fault={cause} isCause />
    </div>
  );
}

/** Runs one action at a time, and keeps its refusal. */
export function useAction() {
  const [fault, setFault] = useState<Fault>();
  const isBusy = useRef(false);
  async function run(action: () => Promise<unknown>): Promise<void> {
    if (isBusy.current) return;
    isBusy.current = true;
    setFault(undefined);
    try {
      await action();
    } catch (error) {
      const { message, code } = error as Fault;
      setFault({ message, code });
    } finally {
      isBusy.current = false;
    }
  }
  return { fault, run: (action: () => Promise<unknown>) => void run(action) };
}

export function Dialog(props: { title: string; onClose: () => void; children: ComponentChildren }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={props.title} onClose={props.onClose}>
      <h2>{props.title}</h2>
      {props.children}
      <button class="close" onClick={() => dialog.current!.close()}>
        Close
      </button>
    </dialog>
  );
}

interface ZoomProps {
  readonly of: string;
  readonly by: (step: 1 | -1) => void;
  readonly canShrink: boolean;
  readonly canGrow: boolean;
}

export const Zoom = ({ of, by, canShrink, canGrow }: ZoomProps) => (
  <span class="group">
    <button aria-label={`Zoom the ${of} out`} disabled={!canShrink} onClick={() => by(-1)}>
      −
    </button>
    <button aria-label={`Zoom the ${of} in`} disabled={!canGrow} onClick={() => by(1)}>
      +
    </button>
  </span>
);

/** Lets a mouse pan a scrolling element by dragging it. */
export function pan(event: PointerEvent): void {
  if (event.pointerType !== "mouse" || event.buttons !== 1) return;
  (event.currentTarget as Element).scrollBy(-event.movementX, -event.movementY);
}

import { useRef, type ReactNode } from "react";
import type { DeltaOf, StateOf } from "rxfabric";
import type { RemoteProgress, RemoteThread } from "rxfabric/client";
import { useProgress } from "rxfabric/react";
import { isOpen, useRequests } from "../shared/page.js";
import type { Shop } from "./graph.js";
import { SchemaForm } from "./schema-form.js";

export type Exposed = "messages" | "item" | "stage" | "log";
type Shown = Pick<StateOf<typeof Shop>, Exposed>;
type Order = RemoteThread<Shown, DeltaOf<typeof Shop>>;
type Props = { order: Order; progress: RemoteProgress<Shown> };

const PRICE = 80;
const STEPS = ["Ordered", "Paid", "Approved", "Shipped"];
const STEPS_DONE: Record<string, number> = { unpaid: 1, approved: 3, shipped: 4 };
/** After these only the last reply is left, and there is nothing to stop. */
const SETTLED = ["shipped", "declined", "escalated"];
const STATUS = {
  idle: "Not placed",
  queued: "Starting",
  running: "Running",
  paused: "Waiting",
  done: "Done",
  failed: "Failed",
  cancelled: "Stopped",
};

export function OrderPage({ order }: { order: Order }) {
  const progress = useProgress(order.progress$);
  const isConnected = useProgress(order.connected$, false);
  const status = isConnected && progress ? progress.status : "offline";

  return (
    <>
      <header>
        <h1>An order that outlives its server</h1>
        <p>
          Reload in mid-reply,{" "}
          <a href={location.href} target="_blank">
            open a second tab
          </a>
          , or restart the server. The order goes on where it was.
        </p>
      </header>
      <main className="card">
        <div className="bar">
          <h2>Conversation</h2>
          <span role="status" data-status={status}>
            {status === "offline" ? "Connecting" : STATUS[status]}
          </span>
        </div>
        {progress && <Messages progress={progress} />}
        {progress && <Actions order={order} progress={progress} />}
      </main>
      <aside className="card">{progress && <Timeline progress={progress} />}</aside>
    </>
  );
}

function Messages({ progress: { state, running } }: Omit<Props, "order">) {
  if (state.messages.length === 0) return <p className="empty">Nothing is ordered yet.</p>;
  const isWriting = running.includes("welcome") || running.includes("farewell");
  return (
    <ol className="messages" data-writing={isWriting}>
      {state.messages.map(({ msg_id, role, content }) => (
        <li key={msg_id} className={role}>
          {typeof content === "string" && content}
        </li>
      ))}
    </ol>
  );
}

function Timeline({ progress: { status, state } }: Omit<Props, "order">) {
  const done = status === "idle" ? 0 : (STEPS_DONE[state.stage] ?? 2);
  return (
    <>
      <div className="bar">
        <h2>{status === "idle" ? "Your order" : state.item}</h2>
        <span className="price">${PRICE}</span>
      </div>
      <ol className="steps">
        {STEPS.map((step, at) => (
          <li key={step} data-done={at < done}>
            {step}
          </li>
        ))}
      </ol>
      <ul className="log">
        {state.log.map((line, at) => (
          <li key={at}>{line}</li>
        ))}
      </ul>
    </>
  );
}

/** On a phone, a new task would otherwise be below the screen. */
function reveal(task: HTMLElement | null): void {
  task?.scrollIntoView({ block: "nearest" });
}

function Task({ who, title, children }: { who: string; title: string; children: ReactNode }) {
  return (
    <section className="task" ref={reveal}>
      <small>As the {who}</small>
      <h3>{title}</h3>
      {children}
    </section>
  );
}

/** It always asks, since a payment may be in that this page does not show yet. */
function Stop({ isPaid, onStop }: { isPaid: boolean; onStop: () => void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  return (
    <>
      <button className="stop" onClick={() => dialog.current?.showModal()}>
        Stop
      </button>
      <dialog ref={dialog} className="card" aria-labelledby="stop">
        <h2 id="stop">Stop this order?</h2>
        <p>{isPaid && `You have paid $${PRICE} for it. `}It will not be shipped.</p>
        <form method="dialog" className="row">
          <button className="primary">Keep the order</button>
          <button className="stop" onClick={onStop}>
            Stop the order
          </button>
        </form>
      </dialog>
    </>
  );
}

function Actions({ order, progress }: Props) {
  const { act, problem, isBusy } = useRequests();
  const isConnected = useProgress(order.connected$, false);
  const { status, state, waits, interrupts } = progress;

  // With a fixed id, a double click or a second tab orders once and pays once.
  const place = (item: string) =>
    order.send(
      { item, messages: { role: "user", content: `One ${item}, please.` } },
      { id: "place" },
    );
  const pay = () => order.notify("paid", { amount: PRICE }, { id: "payment" });

  return (
    <fieldset className="actions" disabled={isBusy}>
      {status === "idle" && (
        <form
          className="row"
          onSubmit={(event) => {
            event.preventDefault();
            act(place(String(new FormData(event.currentTarget).get("item"))));
          }}
        >
          <input name="item" aria-label="Item" defaultValue="desk lamp" maxLength={60} required />
          <button className="primary">Place order</button>
        </form>
      )}
      {waits.some(({ name }) => name === "paid") && (
        <Task who="customer" title="The order waits for its payment.">
          <button className="primary" onClick={() => act(pay())}>
            Pay ${PRICE}
          </button>
        </Task>
      )}
      {interrupts.map(({ id, value, schema, refused }) => (
        <Task key={id} who="warehouse" title={String(value)}>
          <SchemaForm
            schema={schema ?? {}}
            onAnswer={(answer) => act(order.answer({ [id]: answer }))}
          />
          {refused && <p role="alert">That answer does not fit. Please check it.</p>}
        </Task>
      ))}
      {status === "failed" && <p role="alert">Something went wrong with this order on our side.</p>}
      {problem && <p role="alert">{problem}</p>}
      {isBusy && !isConnected && <small>Not sent yet. It goes when the connection is back.</small>}
      {isOpen(progress) && !SETTLED.includes(state.stage) && (
        <Stop isPaid={state.stage !== "unpaid"} onStop={() => act(order.cancel())} />
      )}
      {status !== "idle" && !isOpen(progress) && (
        <a className="button" href="/">
          New order
        </a>
      )}
    </fieldset>
  );
}

import { type DrawableEvent, drawGraph, drawRun } from "rxfabric/draw";
import { filter, fromEvent, map, merge, switchMap, tap } from "rxjs";
import { graph } from "./graph.js";

const form = document.querySelector("form")!;
const input = form.querySelector("input")!;
const diagram = document.querySelector("#graph")!;

const typed$ = fromEvent(form, "submit").pipe(
  tap((event) => event.preventDefault()),
  map(() => input.value.trim()),
  tap(() => form.reset()),
  filter((question) => question !== ""),
);
const suggestions = document.querySelectorAll("#suggestions button");
const suggested$ = fromEvent(suggestions, "click", ({ target }) => (target as Element).textContent);

diagram.innerHTML = drawGraph(graph);

// switchMap unsubscribes from the old run, and that is all that cancelling takes.
merge(typed$, suggested$).pipe(switchMap(ask$)).subscribe();

/** One run, which feeds a card with its live state and the pictures with its events. */
function ask$(question: string) {
  const card = addCard(question);
  const events: DrawableEvent[] = [];
  for (const node of diagram.querySelectorAll("[data-status]")) node.removeAttribute("data-status");

  function onEvent(event: DrawableEvent) {
    events.push(event);
    card.marbles.innerHTML = drawRun(graph, events);
    if (event.type === "node-start") light(event.node, "running");
    if (event.type === "node-end") light(event.node, "done");
    if (event.type === "run-end") {
      card.status.textContent = event.status;
      card.status.dataset.status = event.status;
    }
  }

  return graph.progress$({ question }, { onEvent }).pipe(
    tap(({ state }) => {
      card.answer.textContent = String(state.messages.at(-1)?.content ?? "");
    }),
  );
}

function light(node: string, status: string) {
  diagram.querySelector(`[data-node="${node}"]`)!.setAttribute("data-status", status);
}

function addCard(question: string) {
  const card = document.importNode(document.querySelector("template")!.content, true);
  const part = (name: string) => card.querySelector<HTMLElement>(`.${name}`)!;
  const parts = { status: part("status"), answer: part("answer"), marbles: part("marbles") };
  part("question").textContent = question;
  document.querySelector("#runs")!.prepend(card);
  return parts;
}

import { createWorkflow, workflowEvent } from "@llamaindex/workflow-core";
import { range, reply } from "../expected.js";

// workflow-core has no reducers, checks or isolation: a run's events carry one mutable state.
// Its state middleware, and collecting a fan-out from a handler's stream, are both slower.

const start = workflowEvent();
const stop = workflowEvent();

export async function run(workflow) {
  const { stream, sendEvent } = workflow.createContext();
  sendEvent(start.with({ count: 0, messages: [] }));
  for await (const event of stream) if (stop.include(event)) return event.data;
}

export function chain(length) {
  const workflow = createWorkflow();
  const events = [start, ...range(length - 1).map(() => workflowEvent()), stop];
  for (const index of range(length)) {
    workflow.handle([events[index]], async (_context, { data }) =>
      events[index + 1].with({ count: data.count + 1 }),
    );
  }
  return workflow;
}

export function loop(laps) {
  const workflow = createWorkflow();
  workflow.handle([start], async (_context, { data }) => {
    const count = data.count + 1;
    return (count === laps ? stop : start).with({ count });
  });
  return workflow;
}

export function chat(laps) {
  const workflow = createWorkflow();
  workflow.handle([start], async (_context, { data }) => {
    data.messages.push(reply(data.messages.length));
    return (data.messages.length === laps ? stop : start).with(data);
  });
  return workflow;
}

export function fanOut(width) {
  const workflow = createWorkflow();
  const [work, join] = [workflowEvent(), workflowEvent()];
  workflow.handle([start], async ({ sendEvent }, { data: state }) => {
    for (const item of range(width)) sendEvent(work.with({ state, item }));
  });
  workflow.handle([work], async (_context, { data: { state, item } }) => {
    if (state.messages.push(reply(item)) === width) return join.with(state);
  });
  workflow.handle([join], async (_context, { data }) => stop.with(data));
  return workflow;
}

export function diamond() {
  const workflow = createWorkflow();
  const fork = workflowEvent();
  const sides = range(3).map(() => workflowEvent());
  const say =
    (index, next) =>
    async (_context, { data }) => {
      data.messages.push(reply(index));
      return next.with(data);
    };
  // Handlers that are given the same list all get its event.
  const forked = [fork];
  workflow.handle([start], say(0, fork));
  sides.forEach((side, index) => workflow.handle(forked, say(index + 1, side)));
  workflow.handle(sides, say(4, stop));
  return workflow;
}

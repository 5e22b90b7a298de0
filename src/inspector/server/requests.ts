// What a step's model was sent.
import { requestsOf } from "../../durable/read/model-requests.js";
import type { Values } from "../../shared/plain.js";
import { stepIdOf, type RequestView } from "../protocol/step.js";
import type { JsonObject } from "../protocol/values.js";
import type { InspectedRun } from "./inspected-run.js";
import { toJson, fieldsToJson } from "./to-json.js";

export async function requestsAt(inspected: InspectedRun, id: string): Promise<RequestView[]> {
  const step = inspected.step(id);
  const stepId = stepIdOf(id);
  const { startedAt = 0, endedAt = Infinity } = step ?? {};
  // A step that was run again has the calls of that time.
  const isOnly = id === stepId && !inspected.step(`${id}~2`);
  const requests = requestsOf(await inspected.entries(), stepId).filter(
    ({ at }) => isOnly || (at >= startedAt && at <= endedAt),
  );
  if (requests.length === 0) return [];
  const given = await inspected.arrival(id);
  const messages = (given?.state.messages ?? []) as Values[];
  const history = given?.isFolded ? inOrderOfCalls(messages) : messages;
  const { replies, summaries } = inspected.agents();
  const ofSummaries = summaries.get(stepId) ?? [];
  const lastReply = requests.findLast(({ purpose }) => !purpose);
  // A summary's call that failed has left no count, and then the others cannot be told apart.
  const madeSummaries = requests.filter(({ purpose }) => purpose);
  const arePaired = madeSummaries.length === ofSummaries.length;
  return requests.map((request) => {
    const { attempt, purpose, model, system, tools } = request;
    const ofReply = request === lastReply && step ? replies.get(step) : undefined;
    return {
      attempt,
      model,
      isSummary: purpose === "summary",
      system: system === undefined ? undefined : toJson(system),
      tools: tools.map(fieldsToJson),
      messages: request.messagesOf(history)?.map(fieldsToJson) as JsonObject[] | undefined,
      isFolded: !purpose && given?.isFolded === true,
      tokens: ofReply ?? (arePaired ? ofSummaries[madeSummaries.indexOf(request)] : undefined),
    };
  });
}

/** A journal has the results of parallel calls as they came. A state has them by the number that ends their ids. */
function inOrderOfCalls(messages: readonly Values[]): Values[] {
  let reply = 0;
  const placed = messages.map((message, at) => {
    const number = message.role === "tool" && /:(\d+)$/.exec(String(message.msg_id))?.[1];
    if (!number) reply = at;
    return { message, reply, number: number ? Number(number) : -1 };
  });
  return placed
    .sort((a, b) => a.reply - b.reply || a.number - b.number)
    .map(({ message }) => message);
}

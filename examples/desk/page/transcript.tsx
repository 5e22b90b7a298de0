import type { ComponentProps } from "react";
import { Waiting, callsOf, wordsOf, type Call, type ChatProgress } from "../../shared/chat.js";

const TITLES: Record<string, string> = {
  find_order: "Look up the order",
  refund_policy: "Read the refund policy",
  transfer_to_billing: "Pass on to billing",
  transfer_to_triage: "Pass on to triage",
  refund: "Refund",
};

export function Transcript(props: {
  ticket: ComponentProps<typeof Waiting>["thread"];
  progress: ChatProgress | undefined;
  /** Each call's arguments and result, which are for staff. */
  withDetails?: boolean;
}) {
  const { ticket, progress, withDetails = false } = props;
  return (
    <ol className="messages">
      {progress?.state.messages.map((message, at) => {
        if (message.role === "tool") return null;
        const words = wordsOf(message);
        return (
          <li key={message.msg_id} className={message.role}>
            {typeof message.agent === "string" && <small>{message.agent}</small>}
            {words && <p>{words}</p>}
            {callsOf(progress, at).map((call) => (
              <CallLine key={call.id} call={call} withDetails={withDetails} />
            ))}
          </li>
        );
      })}
      <Waiting thread={ticket} progress={progress} />
    </ol>
  );
}

function CallLine({ call, withDetails }: { call: Call; withDetails: boolean }) {
  const { tool, input, result = "", state } = call;
  const title = (
    <>
      {TITLES[tool] ?? "Check"} <span data-call={state}>{state}</span>
    </>
  );
  if (!withDetails) return <div className="call">{title}</div>;
  return (
    <details className="call">
      <summary>{title}</summary>
      <pre>{`${tool} ${JSON.stringify(input)}\n${result}`}</pre>
    </details>
  );
}

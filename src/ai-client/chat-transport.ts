import type { ChatTransport, UIMessage } from "ai";
import { CONNECT_OPTIONS, type ConnectOptions } from "../client/request.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import { sketch } from "../shared/wording.js";
import { ChatLine } from "./chat-line.js";
import { chatRoutes } from "./chat-routes.js";

/** The options of `chatTransport`. */
export type ChatTransportOptions = ConnectOptions;

/** What `chatTransport` gives. */
export interface ServedChatTransport<
  Message extends UIMessage = UIMessage,
> extends ChatTransport<Message> {
  /**
   * To spread into the options of `useChat`. Beyond what the transport can do alone, each approval and
   * each tool's output is posted at once, and a reply goes on after a reload or a broken connection.
   */
  readonly chatOptions: {
    readonly transport: ChatTransport<Message>;
    readonly resume: true;
    readonly sendAutomaticallyWhen: (chat: { readonly messages: Message[] }) => boolean;
  };
  /** A chat's messages so far, for the option `messages` of `useChat`. */
  history(chatId: string): Promise<Message[]>;
}

/**
 * The transport from `useChat` to `serve`. It posts only what is new, and the chat's `stop()` cancels the run.
 *
 * @example
 * const transport = chatTransport("/api");
 * const chat = useChat({ id, messages: history, ...transport.chatOptions });
 */
export function chatTransport<Message extends UIMessage = UIMessage>(
  url: string | URL,
  options: ChatTransportOptions = {},
): ServedChatTransport<Message> {
  if (typeof url !== "string" && !(url instanceof URL)) {
    const message = `chatTransport() takes the address of serve(), such as "/api", but got ${sketch(url)}.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  checkOptions("chatTransport()", options, CONNECT_OPTIONS);
  const routes = chatRoutes(String(url).replace(/\/?$/, "/"), options);
  const lines = new Map<string, ChatLine>();
  const lineOf = (id: string) => lines.get(id) ?? lines.set(id, new ChatLine(routes)).get(id)!;

  // Only `sendAutomaticallyWhen` can make a chat begin a reply anew, so only with it is one recovered.
  const transportThat = (recovers: boolean) =>
    ({
      resumeStreamIsReplay: true,
      sendMessages: (sending) => lineOf(sending.chatId).send(sending, recovers),
      reconnectToStream: ({ abortSignal, ...asking }) =>
        lineOf(asking.chatId).resume({ ...asking, abortSignal }, recovers),
      // `ai` 7 calls it when a chat is disposed of.
      ...{ close: () => lines.forEach((line) => line.leave()) },
    }) satisfies ChatTransport<Message>;

  const sendAutomaticallyWhen = ({ messages }: { readonly messages: Message[] }) => {
    for (const line of lines.values()) line.note(messages);
    return (
      [...lines.values()].some(
        (line) => line.makeRoomForReplay(messages) || line.hasResults(messages),
      ) ||
      (messages.at(-1)?.parts ?? []).some(
        (part) => "state" in part && part.state === "approval-responded",
      )
    );
  };

  return {
    ...transportThat(false),
    chatOptions: { transport: transportThat(true), resume: true, sendAutomaticallyWhen },
    history: (chatId) => lineOf(chatId).history(chatId) as Promise<Message[]>,
  };
}

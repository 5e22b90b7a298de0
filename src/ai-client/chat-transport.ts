import type { ChatTransport, UIMessage } from "ai";
import { checkedBase, type ConnectOptions } from "../client/request.js";
import { ChatRequests } from "./chat-requests.js";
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
  const routes = chatRoutes(checkedBase("chatTransport()", url, options), options);
  const chats = new Map<string, ChatRequests>();
  function chatOf(id: string): ChatRequests {
    if (!chats.has(id)) chats.set(id, new ChatRequests(routes));
    return chats.get(id)!;
  }

  // Only `sendAutomaticallyWhen` can make a chat begin a reply anew, so only with it is one recovered.
  const transportThat = (recovers: boolean) =>
    ({
      resumeStreamIsReplay: true,
      sendMessages: (sending) => chatOf(sending.chatId).send(sending, recovers),
      reconnectToStream: ({ abortSignal, ...resuming }) =>
        chatOf(resuming.chatId).resume({ ...resuming, abortSignal }, recovers),
      // `ai` 7 calls it when a chat is disposed of.
      ...{ close: () => chats.forEach((chat) => chat.leave()) },
    }) satisfies ChatTransport<Message>;

  const sendAutomaticallyWhen = ({ messages }: { readonly messages: Message[] }): boolean => {
    for (const chat of chats.values()) chat.note(messages);
    for (const chat of chats.values()) {
      if (chat.makeRoomForReplay(messages) || chat.hasResults(messages)) return true;
    }
    const parts = messages.at(-1)?.parts ?? [];
    return parts.some((part) => "state" in part && part.state === "approval-responded");
  };

  return {
    ...transportThat(false),
    chatOptions: { transport: transportThat(true), resume: true, sendAutomaticallyWhen },
    history: (chatId) => chatOf(chatId).history(chatId) as Promise<Message[]>,
  };
}

import {
  DefaultChatTransport,
  asSchema,
  uiMessageChunkSchema,
  type ChatRequestOptions,
  type ChatTransport,
  type UIMessage,
  type UIMessageChunk,
} from "ai";
import { connect } from "../client/connect.js";
import { request, type ConnectOptions } from "../client/request.js";

export type Chunks = ReadableStream<UIMessageChunk>;
export type SendOptions = Parameters<ChatTransport<UIMessage>["sendMessages"]>[0];
export type ResumeOptions = { readonly chatId: string } & Pick<ChatRequestOptions, "headers">;

/** The package does not tell its version. `ai` 7 knows this chunk, and to 6 it is fatal. */
async function aiVersion(): Promise<string> {
  const result = await asSchema(uiMessageChunkSchema).validate?.({ type: "reset-step" });
  return result?.success ? "7" : "6";
}

/** The requests of a chat to `serve`. */
export function chatRoutes(base: string, options: ConnectOptions) {
  const { headers: given, credentials, fetch } = options;
  const sdk = new DefaultChatTransport({
    api: `${base}chat`,
    ...(credentials && { credentials }),
    ...(fetch && { fetch: fetch as typeof globalThis.fetch }),
    async headers() {
      const headers = new Headers(typeof given === "function" ? await given() : given);
      headers.set("rxfabric-ai-version", await aiVersion());
      return headers;
    },
    prepareSendMessagesRequest: ({ id, messages, trigger, messageId, body }) => ({
      body: { ...body, id, messages, trigger, messageId },
    }),
  });
  const client = connect(base, options);

  return {
    send: (sending: SendOptions, abortSignal: AbortSignal): Promise<Chunks> =>
      sdk.sendMessages({ ...sending, abortSignal }),
    /** The unfinished reply from its start, if there is one. */
    resume: (
      { chatId, headers }: ResumeOptions,
      abortSignal: AbortSignal,
    ): Promise<Chunks | null> =>
      sdk.reconnectToStream({ chatId, abortSignal, ...(headers && { headers }) }),
    /** The last reply from its start, also if it has ended. */
    async replay(
      { chatId, headers: more }: ResumeOptions,
      abortSignal: AbortSignal,
    ): Promise<Chunks> {
      const headers = new Headers(more);
      headers.set("rxfabric-replay", "1");
      return (await sdk.reconnectToStream({ chatId, abortSignal, headers }))!;
    },
    cancel: (chatId: string) => client.thread(chatId).cancel(),
    progress$: (chatId: string) => client.thread(chatId).progress$,
    async history(chatId: string) {
      const url = `${base}chat/${encodeURIComponent(chatId)}`;
      const response = await request(url, options, "application/json", {});
      const messages = (await response.json()) as UIMessage[];
      return { messages, isWhole: !response.headers.has("rxfabric-unfinished") };
    },
  };
}

export type ChatRoutes = ReturnType<typeof chatRoutes>;

export {
  chatTransport,
  type ChatTransportOptions,
  type ServedChatTransport,
} from "./chat-transport.js";

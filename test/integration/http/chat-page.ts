// The two real chat clients behind one small interface, `window.client`, for a test to drive.
import { HttpAgent } from "@ag-ui/client";
import { useChat } from "@ai-sdk/react";
import { createElement } from "react";
import { createRoot } from "react-dom/client";
import { chatTransport } from "rxfabric/ai-client";

const root = document.querySelector("main");
const cancel = () =>
  fetch("/api/threads/t/cancel", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: "{}",
  });

const transport = chatTransport("/api");

function Chat({ messages }) {
  const chat = useChat({ id: "t", messages, ...transport.chatOptions });
  const parts = chat.messages.flatMap(({ parts }) => parts);
  const asked = parts.find(({ state }) => state === "approval-requested");
  window.client = {
    say: (text) => void chat.sendMessage({ text }),
    approve: () => void chat.addToolApprovalResponse({ id: asked.approval.id, approved: true }),
    regenerate: () => void chat.regenerate(),
    cancel: () => void chat.stop(),
  };
  const lines = parts.flatMap(({ text, output }) => text ?? output ?? []);
  const status = chat.status === "ready" && asked ? "asks" : chat.status;
  return [...lines, status].map((line, key) =>
    createElement("p", { key }, typeof line === "string" ? line : JSON.stringify(line)),
  );
}

function agUi() {
  const agent = new HttpAgent({ url: "/api/ag-ui", threadId: "t" });
  function show(messages, status) {
    const lines = [...messages.flatMap(({ content }) => content || []), status];
    root.replaceChildren(
      ...lines.map((textContent) => Object.assign(document.createElement("p"), { textContent })),
    );
  }
  async function run(parameters?) {
    await agent.runAgent(parameters, {
      onMessagesChanged: ({ messages }) => show(messages, "streaming"),
    });
    show(agent.messages, agent.pendingInterrupts.length > 0 ? "asks" : "ready");
  }
  window.client = {
    say(content) {
      agent.addMessage({ id: crypto.randomUUID(), role: "user", content });
      void run();
    },
    approve() {
      const [{ id }] = agent.pendingInterrupts;
      void run({ resume: [{ interruptId: id, status: "resolved", payload: { approved: true } }] });
    },
    cancel,
  };
  void run();
}

if (location.search === "?HttpAgent") agUi();
else {
  const messages = await transport.history("t");
  createRoot(root).render(createElement(Chat, { messages }));
}

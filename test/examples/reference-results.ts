export const UUID = /[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}/g;

const user = (content) => ({ content, node_name: null, msg_id: "id", role: "user" });
const reply = (node_name, content = `Msg from node ${node_name}`) => ({
  content,
  node_name,
  msg_id: "id",
  role: "assistant",
  reasoning_content: null,
  tool_calls: null,
  usage: null,
});
const hello = user("hello");
const chatOf = (...nodes) => ["hello", ...nodes.map((node) => `Msg from node ${node}`)].join("\n");
const recap = (text) => reply("d", `I have received msgs: ${text}`);
const draw = (number) => reply("b", `Msg from node b, random num is ${number}`);
const [a, b, c, d] = ["a", "b", "c", "d"].map((node) => reply(node));
const firstDigest = `Default Input message: [${chatOf("a", "c", "b")}]`;
const secondDigest = `V2 Input message: [${chatOf("a", "f", "c2", "e", "b2")}]`;

export const results = {
  sequence: { messages: [hello, a, b, c], marker: "node_c" },
  branch: { messages: [hello, a, b, c], marker: "node_c" },
  "join-all": { messages: [hello, a, c, b, recap(chatOf("a", "c", "b"))], marker: "node_d" },
  "join-any": {
    messages: [hello, a, b, recap(chatOf("a", "b")), c, recap(chatOf("a", "c"))],
    marker: "node_d",
  },
  condition: { messages: [hello, a, b, d], marker: "node_d", random_num: 23 },
  "self-loop": {
    messages: [hello, a, draw(95), draw(57), draw(17), c],
    marker: "node_c",
    random_num: 17,
  },
  "merge-strategy": {
    messages: [user(firstDigest), recap(firstDigest), user(secondDigest), recap(secondDigest)],
    marker: "node_d",
  },
  "state-filter": {
    messages: [user("task ... assigned to execution1"), reply("execution1", "execution1 done")],
  },
};

/** Compared as text, so that the order of keys counts. */
export const asText = (state) => JSON.stringify(state, null, 2).replace(UUID, "id");

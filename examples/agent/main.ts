// Runs the agent in a terminal: npx tsx examples/agent/main.ts [question]
// With OPENAI_API_KEY set it uses that endpoint (and OPENAI_BASE_URL, OPENAI_MODEL); else a scripted one.
import { createInterface } from "node:readline/promises";
import OpenAI from "openai";
import { GraphError, type Interrupt, type Message } from "rxfabric";
import { agent } from "./graph.js";
import { startScriptedServer } from "./scripted-server.js";

const { OPENAI_API_KEY, OPENAI_BASE_URL, OPENAI_MODEL = "gpt-4o-mini" } = process.env;
const scripted = OPENAI_API_KEY || OPENAI_BASE_URL ? undefined : await startScriptedServer();
if (scripted) console.log("No OPENAI_API_KEY is set, so a local server gives scripted replies.");
const openai = new OpenAI({ apiKey: OPENAI_API_KEY || "none", baseURL: scripted?.baseURL });

const cancel = new AbortController();
process.once("SIGINT", () => cancel.abort());

async function approve({ value }: Interrupt): Promise<boolean> {
  const question = `\nAllow ${value}? [y/N] `;
  if (!process.stdin.isTTY) {
    process.stdout.write(`${question}no, since there is no terminal to ask`);
    return false;
  }
  const terminal = createInterface(process.stdin, process.stdout).once("SIGINT", () =>
    cancel.abort(),
  );
  try {
    return /^y/i.test(await terminal.question(question, { signal: cancel.signal }));
  } finally {
    terminal.close();
  }
}

/** One terminal can put only one question at a time. */
let lastApproval = Promise.resolve(false);

const transcript = (messages: readonly Message[]) =>
  messages.map(({ role, content }) => `\n${role}: ${content ?? ""}`).join("");

const content =
  process.argv[2] ?? "Book me a trip to Oslo or Lisbon, whichever is warmer tomorrow.";
const states$ = agent.states$(
  { messages: { role: "user", content } },
  {
    context: { openai, model: OPENAI_MODEL },
    signal: cancel.signal,
    onInterrupt(interrupt) {
      lastApproval = lastApproval.then(() => approve(interrupt));
      return lastApproval;
    },
    onEvent(event) {
      if (event.type === "node-retry")
        process.stdout.write(`\n(rate limited: again in ${event.delay} ms)`);
    },
  },
);

let shown = "";
try {
  await states$.forEach(({ messages }) => {
    const text = transcript(messages);
    process.stdout.write(text.slice(shown.length));
    shown = text;
  });
  console.log();
} catch (error) {
  if (!(error instanceof GraphError)) throw error;
  console.error(`\n${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  scripted?.close();
}

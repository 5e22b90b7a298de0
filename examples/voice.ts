// A voice assistant: each sentence is spoken while later ones are still being written, and a new
// question interrupts the answer to the last.
import { GraphBuilder, append, defineState, local } from "rxfabric";
import { concatMap, map, of, switchMap, tap, timer } from "rxjs";
import * as z from "zod";

const State = defineState({
  question: z.string(),
  sentence: local(z.string()),
  spoken: append(z.string()),
});

const REPLIES: Record<string, string> = {
  "Why are there tides?":
    "The Moon pulls the sea. The Earth turns beneath it. So the coast meets two bulges a day. The Sun helps a little too.",
  "When is high tide?": "At six. Bring boots.",
};

/** Stands in for a model that streams a word every 50 ms. */
async function* wordsOf(question: string, signal: AbortSignal) {
  for (const word of REPLIES[question]!.split(" ")) {
    await new Promise((resolve) => setTimeout(resolve, 50));
    signal.throwIfAborted();
    yield word;
  }
}

/** Stands in for a loudspeaker, which falls silent on unsubscription. */
const play$ = (sentence: string) =>
  timer(400).pipe(
    tap({
      subscribe: () => console.log(`  speaking: ${sentence}`),
      unsubscribe: () => console.log(`  cut off: ${sentence}`),
    }),
  );

export const graph = new GraphBuilder(State)
  .addNode(
    "write",
    async function* ({ question }, { signal }) {
      const words: string[] = [];
      for await (const word of wordsOf(question, signal)) {
        words.push(word);
        if (!word.endsWith(".")) continue;
        const sentence = words.splice(0).join(" ");
        console.log(`  written: ${sentence}`);
        yield { sentence };
      }
    },
    { each: true },
  )
  // One voice, so the sentences wait their turn.
  .addNode("speak", ({ sentence }) => play$(sentence).pipe(map(() => ({ spoken: [sentence] }))), {
    concurrency: 1,
  })
  .addEdge("write", "speak")
  .setEntryPoint("write")
  .build({ name: "voice" });

// In an app, these come from speech recognition.
const heard$ = of(
  { question: "Why are there tides?", after: 0 },
  { question: "When is high tide?", after: 800 },
).pipe(concatMap(({ question, after }) => timer(after).pipe(map(() => question))));

heard$
  .pipe(
    tap((question) => console.log(`heard: ${question}`)),
    // Barge-in: unsubscribing stops the model and the voice, and drops the sentences in line.
    switchMap((question) => graph.run$({ question })),
  )
  .subscribe(({ spoken }) => console.log(`said: ${spoken.join(" ")}`));

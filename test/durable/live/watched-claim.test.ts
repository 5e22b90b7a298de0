import { memoryStore } from "rxfabric/durable";
import { expect, it } from "vitest";
import { chatOf, dictated, hi, opened, textOf, until, watching } from "./live-kit.js";

it("a watcher gets the tokens of the first step after a claim", async () => {
  const [model, store] = [dictated(), memoryStore()];
  const first = opened(chatOf(model.node), store);
  const runId = await first.submit(hi);
  await model.say("lost");
  await first.close({ timeout: 0 });

  const heir = opened(chatOf(model.node), store);
  const watcher = watching(heir.progress$(runId));
  await watcher.reaches("queued");
  heir.work();
  await model.say("one");
  await until(() => expect(textOf(watcher.last)).toBe("Hi|one"));
  await model.end();
});

// The assistant's own server, whose searches end when a test lets them.
import { BehaviorSubject, filter, firstValueFrom } from "rxjs";
import { NOTES, sources, topicsIn } from "../../../../examples/assistant/sources.js";

const held$ = new BehaviorSubject([]);

sources.search = async (query) => {
  console.log(`search ${query}`);
  await firstValueFrom(held$.pipe(filter((held) => !held.includes(query))));
  return topicsIn(query).flatMap((topic) => NOTES[topic]);
};
process.on("message", ({ hold }) => {
  held$.next(hold);
  process.send("ok");
});
process.once("disconnect", () => process.exit(1));

await import("../../../../examples/assistant/server.js");

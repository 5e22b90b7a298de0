// Starts a waiting run for each id that it is sent, and reports when a run gets its notice.
const { engine, place } = JSON.parse(process.argv[2]);
const { receiver } = await import(`./${engine}-deployed.js`);

const { start } = await receiver(place, (value) => {
  process.send({ value, at: String(process.hrtime.bigint()) });
});
process.on("message", (runId) => start(runId).then(() => process.send("started")));
process.once("disconnect", () => process.exit());
process.send("ready");

process.on("message", async ({ moduleUrl, name, args }) => {
  const result = await (await import(moduleUrl))[name](...args);
  process.send({ result });
});
process.once("disconnect", () => process.exit());

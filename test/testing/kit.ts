export const DAY = 86_400_000;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** An async node that logs its name after `ms`. */
export const takes =
  (ms) =>
  async (_state, { node }) => (await sleep(ms), { log: [node] });

/** A node whose first attempts fail, each after `ms`. */
export const flaky = (failures, ms) => async (state, ctx) => {
  const delta = await takes(ms)(state, ctx);
  if (ctx.attempt <= failures) throw Object.assign(new Error("busy"), { status: 429 });
  return delta;
};

/** An `onInterrupt` that answers after `ms`. */
export const answers = (value, ms) => () => sleep(ms).then(() => value);

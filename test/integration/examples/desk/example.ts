// The support desk's own server, whose payments a test can hold up just before or just after they are made.
import { payments } from "../../../../examples/desk/payments.js";

const refund = payments.refund.bind(payments);
let holdAt;

async function passes(point) {
  if (holdAt !== point) return;
  console.log(`held ${point}`);
  await new Promise(() => {});
}

payments.refund = async (payment) => {
  await passes("before");
  const paid = await refund(payment);
  await passes("after");
  return paid;
};
process.on("message", (order) => {
  holdAt = order.holdAt;
  process.send("ok");
});
process.once("disconnect", () => process.exit(1));

await import("../../../../examples/desk/server.js");

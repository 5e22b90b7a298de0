// Stands for a payment provider. Its books are a file of its own, which outlives the desk.
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

interface Payment {
  readonly idempotencyKey: string;
  readonly orderId: string;
  readonly amount: number;
}

export const BOOKS = resolve(process.env.BOOKS ?? `${process.env.DATABASE ?? "desk.db"}.payments`);

export const payments = {
  list(): Payment[] {
    const lines = existsSync(BOOKS) ? readFileSync(BOOKS, "utf8").split("\n") : [];
    return lines.filter(Boolean).map((line) => JSON.parse(line));
  },

  /** As with a real provider, a key that it has seen pays nothing, and gives the first payment again. */
  async refund(payment: Payment): Promise<Payment> {
    const first = this.list().find((one) => one.idempotencyKey === payment.idempotencyKey);
    if (!first) appendFileSync(BOOKS, `${JSON.stringify(payment)}\n`);
    await sleep(600);
    return first ?? payment;
  },
};

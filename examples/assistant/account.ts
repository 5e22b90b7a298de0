import { defineMemory, sum } from "rxfabric";
import * as z from "zod";

/** What is kept of each user, across all their chats. */
export const account = defineMemory("account", {
  spent: sum(),
  alwaysPublish: z.boolean().default(false),
});

/** The tokens that each user may spend. */
export const BUDGET = Number(process.env.BUDGET ?? 50_000);

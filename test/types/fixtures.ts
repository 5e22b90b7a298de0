import * as z from "zod";
import { append, appendMessages, defineState, local, reducer, sum } from "rxfabric";

export const State = defineState({
  messages: appendMessages(),
  title: z.string(),
  log: append(z.string()),
  total: sum(),
  item: local(z.number()),
  note: z.string().optional(),
  doc: z.object({ tags: z.array(z.string()) }).default({ tags: [] }),
  size: z.string().transform((text) => text.length),
  votes: reducer(z.record(z.string(), z.number()), (draft, name) => void (draft[name] = 1), {
    update: z.string(),
  }),
});

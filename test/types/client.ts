import { expectTypeOf } from "vitest";
import * as z from "zod";
import { GraphBuilder, defineState, type Message } from "rxfabric";
import { agent } from "rxfabric/agent";
import { connect } from "rxfabric/client";
import { useProgress } from "rxfabric/react";

const State = defineState({ title: z.string(), secret: z.number() });
export const graph = new GraphBuilder<typeof State, { user: string }, number>(State)
  .addNode("a", () => {})
  .setEntryPoint("a")
  .build();
export const helper = agent({ model: "model", fields: { plan: z.string() } });

export function Page() {
  const byState = connect<typeof State, "title">("/api").thread("t");
  expectTypeOf(useProgress(byState.progress$)!.state).toEqualTypeOf<{ readonly title: string }>();
  expectTypeOf(connect<typeof graph, "title">("/api").thread("t")).toEqualTypeOf(byState);
  // @ts-expect-error a title is text
  void byState.send({ title: 1 });

  const { state } = useProgress(connect<typeof helper>("/api").thread("t").progress$)!;
  expectTypeOf(state.messages).toExtend<readonly Message[]>();
  expectTypeOf(state.plan).toEqualTypeOf<string>();

  void connect("/api").thread("t").send({ anything: 1 });
  // @ts-expect-error the state has no such field
  connect<typeof helper, "title">("/api");
}

// Code that compiled against release 0.1.0, in ways that a new option could easily break.
import {
  GraphBuilder,
  type BuildOptions,
  type Graph,
  type NodeFunction,
  type NodeOptions,
  type RunOptions,
  type StateDefinition,
} from "rxfabric";
import { durable, memoryStore, type DurableOptions, type StartOptions } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { State } from "./fixtures.js";

type Some = { db: string };
type More = Some & { log: string };

declare const needsNone: Graph<typeof State>;
declare const needsSome: Graph<typeof State, Some>;

declare const withMore: RunOptions<typeof State, More> & { context: More };
void needsNone.run({}, withMore);
void needsSome.run({}, withMore);
export const withSome: RunOptions<typeof State, Some> = withMore as RunOptions<typeof State, More>;

declare const startWithMore: StartOptions<typeof State, More> & { context: More };
void durable(needsSome, { store: memoryStore() }).start({}, startWithMore);

export const takesMore: Graph<typeof State, More>[] = [needsNone, needsSome];

export const built = <S extends StateDefinition>(builder: GraphBuilder<S>, options: BuildOptions) =>
  builder.build(options);

export const stored = <S extends StateDefinition>(graph: Graph<S>, options: DurableOptions) =>
  durable(graph, options);

declare const forAny: NodeOptions<typeof State>;
new GraphBuilder<typeof State, Some>(State).addNode("a", () => {}, forAny);

declare const isOffline: boolean;
declare const fake: NodeFunction<typeof State>;
declare const fakes: Record<string, NodeFunction<typeof State>>;
needsNone.withNodes(isOffline ? { a: fake } : {});
needsNone.withNodes({ ...(isOffline && { a: fake }), b: fake });
needsNone.withNodes(fakes);

void ["postgres:///a", "postgres:///b"].map(postgresStore);

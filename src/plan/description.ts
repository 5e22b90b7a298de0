/** When a node runs, for each of its edge groups. */
export type ActionMode = "any" | "all" | "latest" | "settled";

/** A graph's topology as JSON. `START` and `END` appear in `edges` only. */
export interface GraphDescription {
  readonly name: string | null;
  readonly nodes: readonly {
    readonly name: string;
    readonly actionMode: ActionMode;
    /** Present if each of its deltas leaves as a branch of its own. */
    readonly each?: true;
    /** Present if its steps can be undone. */
    readonly compensate?: true;
    readonly subgraph?: GraphDescription;
  }[];
  /** In declaration order. A condition gives one edge for each of its possible targets. */
  readonly edges: readonly {
    readonly source: string;
    readonly target: string;
    readonly group: string;
    readonly conditional: boolean;
  }[];
}

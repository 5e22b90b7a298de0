import { chaosGraph } from "./chaos-graph.js";
import { runPeer } from "./peer.js";

await runPeer(chaosGraph);

// So that a program that exports an agent can name its type in its declarations.
export type { Graph } from "../api/graph.js";
export { agent } from "./agent.js";
export type { Approval, ApprovalRequest } from "./approval.js";
export { fromModelMessages } from "./from-model-messages.js";
export { graphTool, type GraphToolOptions } from "./graph-tool.js";
export type { AgentChunk, AgentOptions, AgentState, Compact, Usage } from "./options.js";
export { stepTool, type StepToolOptions, type ToolStep } from "./step-tool.js";
export { toModelMessages } from "./to-model-messages.js";
export { team, type TeamMember, type TeamOptions } from "./team.js";

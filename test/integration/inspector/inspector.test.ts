import { describe } from "vitest";
import { useBrowser } from "../browser.js";
import { agentTests } from "./agents.js";
import { commandTests } from "./command.js";
import { fileTests } from "./files.js";
import { findingTests } from "./finding.js";
import { useProject, useStores } from "./kit.js";
import { pageTests } from "./page.js";
import { storeTests } from "./stores.js";
import { tryingTests } from "./trying.js";
import { workflowTests } from "./workflows.js";

// One file, so that the package is packed and installed once.
const workspace = useProject();
const stores = useStores(workspace);
const open = useBrowser();

describe("the inspector's page", () => pageTests(workspace, open, stores));
describe("the inspector's command", () => commandTests(workspace, open));
describe("the inspector on files", () => fileTests(workspace, open));
describe("the inspector on a store", () => storeTests(workspace, open, stores));
describe.each(Object.entries(stores))("the inspector on %s", (_, onStore) => {
  describe("finding", () => findingTests(onStore, open));
  describe("trying", () => tryingTests(onStore, open));
  describe("a workflow", () => workflowTests(onStore, open));
  describe("an agent", () => agentTests(onStore, open));
});

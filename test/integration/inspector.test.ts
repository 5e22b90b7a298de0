import { describe } from "vitest";
import { useBrowser } from "./browser.js";
import { commandTests } from "./inspector/command.js";
import { useProject } from "./inspector/kit.js";
import { pageTests } from "./inspector/page.js";
import { storeTests } from "./inspector/stores.js";

// One file, so that the package is packed and installed once.
const workspace = useProject();
const open = useBrowser();

describe("the inspector's page", () => pageTests(workspace, open));
describe("the inspector's command", () => commandTests(workspace, open));
describe("the inspector on a store", () => storeTests(workspace, open));

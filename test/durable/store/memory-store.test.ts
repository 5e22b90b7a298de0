import { describe } from "vitest";
import { memoryStore } from "../../../src/durable/store/memory/store.js";
import { storeContract } from "../../stores/contract.js";

describe("the contract", () => storeContract(memoryStore));

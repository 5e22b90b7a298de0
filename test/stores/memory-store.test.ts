import { memoryStore } from "../../src/durable/memory-store.js";
import { storeContract } from "./contract.js";

storeContract(memoryStore);

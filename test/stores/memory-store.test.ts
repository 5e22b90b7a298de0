import { memoryStore } from "../../src/durable/store/memory-store.js";
import { storeContract } from "./contract.js";

storeContract(memoryStore);

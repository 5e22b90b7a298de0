import { memoryStore } from "../../src/durable/memory-store";
import { storeContract } from "./contract";

storeContract(memoryStore);

import { memoryStore } from "rxfabric/durable";
import { compensationSuite } from "./compensation-suite.js";

compensationSuite(memoryStore);

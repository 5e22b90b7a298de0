import { describe } from "vitest";
import { memoryStore } from "../../src/durable/store/memory-store.js";
import { storeContract } from "./contract.js";
import { optionalContract } from "./optional-contract.js";

describe("the contract", () => storeContract(memoryStore));
describe("the optional methods", () => optionalContract(memoryStore));

describe("the contract, with only the required methods and members", () =>
  storeContract(() => {
    const { create, append, get, list, read, readThread, delete: remove, close } = memoryStore();
    return {
      create: ({ runId, token, threadId, queue, status }, entries) =>
        create({ runId, token, threadId, queue, status }, entries),
      append: (runId, { expect, token, entries, status, threadEntry }) =>
        append(runId, { expect, token, entries, status, threadEntry }),
      ...{ get, list, read, readThread, delete: remove, close },
    };
  }));

import { describe } from "vitest";
import { openCopyOf } from "../fixture-store.js";
import { version3Contract } from "./version-3.js";

describe("a SQLite store of version 3", () => version3Contract(() => openCopyOf("v3.db")));

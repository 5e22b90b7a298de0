import { durable } from "../../../dist/durable.js";
import { postgresStore } from "../../../dist/postgres.js";
import { child } from "./rxfabric-children.js";

const { url, schema, concurrency } = JSON.parse(process.argv[2]);
durable(child, { store: await postgresStore(url, { schema }) }).work({ concurrency });
process.once("disconnect", () => process.exit());
process.send("working");

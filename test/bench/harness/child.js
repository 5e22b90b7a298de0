import { once } from "node:events";

const [{ moduleUrl, name, args }] = await once(process, "message");
const result = await (await import(moduleUrl))[name](...args);
process.send({ result }, () => process.exit());

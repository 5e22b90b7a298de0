import { NEVER } from "rxjs";
import { describe, expect, it } from "vitest";
import { simulate } from "rxfabric/testing";
import { failing, sketch } from "../durable/kit.js";

describe("nodeDefaults", () => {
  const nodeDefaults = { retry: { count: 1, delay: 5 }, timeout: 100 };
  const run = (nodes) => simulate(sketch("a", nodes).build({ nodeDefaults }), {});

  it("give a retry and a timeout to a node that has none", async () => {
    expect(await run({ a: failing(1) })).toMatchObject({ status: "done", duration: 5 });
    expect(await run({ a: () => NEVER })).toMatchObject({
      error: { code: "TIMEOUT" },
      duration: 205,
    });
  });

  it("give way to a node's own, one by one", async () => {
    const own = await run({ a: [() => NEVER, { retry: { count: 0 } }] });

    expect(own).toMatchObject({ error: { code: "TIMEOUT" }, duration: 100 });
  });

  it("are checked once, however many nodes there are", () => {
    const build = () => sketch("a>b").build({ nodeDefaults: { retry: {}, onError() {} } });

    expect(build).toThrow(
      /2 defects:\n.*nodeDefaults: there is no option "onError".*\n.*retry: count/,
    );
  });
});

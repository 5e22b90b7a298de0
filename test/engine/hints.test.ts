import { GraphBuilder, append, defineState } from "rxfabric";
import { lastValueFrom, of } from "rxjs";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { chain } from "../state/helpers.js";

const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);
const messageOf = async (builder, input = {}, options?) =>
  (await failureOf(builder.build().run(input, options))).message;

describe("an error", () => {
  test("takes two letters that have traded places for one slip", async () => {
    const fields = { title: z.string(), item: z.string() };
    expect(await messageOf(chain(fields, { itme: "x" }))).toContain('Did you mean "item"?');
  });

  test("lists the options when none is near", async () => {
    const message = await messageOf(chain({}), {}, { threadId: "t" });
    expect(message).toMatch(/no option "threadId"\. It takes .*"from"/);
  });

  test("says that a run has no context, if its code asked for one", async () => {
    const hint = "the run was given no context";
    expect(await messageOf(chain({}, (_, { context }) => context.model))).toContain(hint);
    expect(await messageOf(chain({}, ({ nothing }) => nothing.model))).not.toContain(hint);
  });

  test("says that a generator must be async", async () => {
    function* node() {
      yield {};
    }
    expect(await messageOf(chain({}, node))).toContain("a generator that is not async");
  });

  test("keeps the run's own when onFailure returns no stream", async () => {
    const operator = chain({}, { stray: 1 })
      .build()
      .operator({ onFailure() {} });
    expect(await failureOf(lastValueFrom(of({}).pipe(operator)))).toMatchObject({
      code: "INVALID_OPTION",
      cause: { code: "INVALID_UPDATE" },
    });
  });
});

describe("no value of a wrong type gets in", () => {
  test("as the start of a date that coerces", async () => {
    expect(await messageOf(chain({ due: z.coerce.date() }))).toContain('it lacks "due"');
  });

  test("through from, beside a pipe", async () => {
    const fields = { people: append(z.object({ mail: z.string().pipe(z.email()) })) };
    expect(await messageOf(chain(fields), {}, { from: { people: 42 } })).toContain("people");
  });

  test("from a subgraph whose schema transforms it", async () => {
    const child = chain({ size: z.string().transform(({ length }) => length) }, { size: "abc" });
    const parent = (size) =>
      new GraphBuilder(defineState({ size })).addNode("sub", child.build()).setEntryPoint("sub");
    expect(await messageOf(parent(z.string()))).toMatch(/size: .*expected string, received number/);
    expect(await parent(z.number()).build().run({})).toEqual({ size: 3 });
  });
});

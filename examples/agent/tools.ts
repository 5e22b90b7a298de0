import { setTimeout as sleep } from "node:timers/promises";
import type OpenAI from "openai";
import * as z from "zod";

interface Tool {
  readonly description: string;
  readonly parameters: z.ZodType;
  readonly needsApproval: boolean;
  run(json: string, signal: AbortSignal): Promise<string>;
}

const tool = <Args>(
  description: string,
  parameters: z.ZodType<Args>,
  act: (args: Args, signal: AbortSignal) => Promise<string>,
  { needsApproval = false } = {},
): Tool => ({
  description,
  parameters,
  needsApproval,
  run: (json, signal) => act(parameters.parse(JSON.parse(json)), signal),
});

const FORECASTS = new Map([
  ["Lisbon", "sunny, 21 °C"],
  ["Oslo", "sleet, 2 °C"],
]);

/** Stand-ins for real services: the forecasts are made up, and nothing is booked. */
export const tools = new Map([
  [
    "forecast",
    tool(
      "Tomorrow's weather in a city.",
      z.object({ city: z.string() }),
      async ({ city }, signal) => {
        await sleep(50, undefined, { signal });
        return `${city}: ${FORECASTS.get(city) ?? "no forecast"}`;
      },
    ),
  ],
  [
    "book_trip",
    tool(
      "Books a trip to a city.",
      z.object({ city: z.string() }),
      async ({ city }) => `Booked a trip to ${city}.`,
      {
        needsApproval: true,
      },
    ),
  ],
]);

export const toolDefinitions: OpenAI.ChatCompletionTool[] = [...tools].map(
  ([name, { description, parameters }]) => ({
    type: "function",
    function: { name, description, parameters: z.toJSONSchema(parameters) },
  }),
);

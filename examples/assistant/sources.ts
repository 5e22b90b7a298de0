// Stands for a search engine, so that the assistant needs no network.
import { setTimeout as sleep } from "node:timers/promises";

export const NOTES: Record<string, string[]> = {
  solar: [
    "Solar panels are quick to put up, and suit any scale from one roof to a whole field.",
    "They give nothing at night and less in winter, so they need storage or a partner.",
  ],
  wind: [
    "Wind turbines work by day and by night, and the land between them can still be farmed.",
    "Their output follows the weather, and is steadier at sea, where building costs more.",
  ],
  hydro: [
    "A hydro dam can change its output within minutes, and its reservoir stores energy.",
    "It needs the right valley, floods land, and gives less in a drought.",
  ],
  geothermal: [
    "A geothermal plant runs around the clock, in any weather, on little land.",
    "Drilling is costly and may find too little heat, so most plants are in volcanic regions.",
  ],
  tidal: [
    "Tidal power can be predicted years ahead.",
    "Few coasts have strong enough tides, and salt water is hard on the machines.",
  ],
};

export const topicsIn = (text: string): string[] =>
  Object.keys(NOTES).filter((topic) => text.toLowerCase().includes(topic));

export const sources = {
  async search(query: string, signal: AbortSignal | undefined): Promise<string[]> {
    // Slow, so that there is time to correct the assistant while it works.
    await sleep(1500 + Math.random() * 2000, undefined, { signal });
    return topicsIn(query).flatMap((topic) => NOTES[topic]!);
  },
};

import { describe, expect, it } from "vitest";
import { Ticks } from "../../../src/durable/client/cron.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const brief = (time) => new Date(time).toISOString().slice(5, 19);

function ticksBetween(ticks, from, to) {
  const found = [];
  for (let at = ticks.after(from); at <= to; at = ticks.after(at)) found.push(at);
  return found;
}

describe("a cron line", () => {
  it.each([
    ["0 7 * * 1-5", "01-04T07:00:00"],
    ["  0   7 *\t* mon-FRI\n", "01-04T07:00:00"],
    ["00 07 * * Tuesday, thurs", "01-05T07:00:00"],
    ["0 7 * * sat-sun", "01-02T07:00:00"],
    ["0 7 * * 7", "01-03T07:00:00"],
    ["0 0 1 march *", "03-01T00:00:00"],
    ["*/10 * * * * *", "01-02T00:00:10"],
    ["5/15 * * * *", "01-02T00:05:00"],
    ["0 0 12 ? * MON", "01-04T12:00:00"],
    ["0 0 L * *", "01-31T00:00:00"],
    [" @Daily ", "01-03T00:00:00"],
    ["@hourly", "01-02T01:00:00"],
  ])("%j is read as people mean it", (line, first) => {
    expect(brief(new Ticks(line, "UTC").after(Date.parse("2027-01-02T00:00Z")))).toBe(first);
  });

  it.each([
    "",
    "daily",
    "* * * *",
    "0 0 0 * * * 2030",
    "60 * * * *",
    "*/0 * * * *",
    "0 7 * * someday",
    "0 0 30 2 *",
    "@reboot",
    "@often",
    "2040-01-01T07:00:00",
    "Jan 1 2040 07:00:00 GMT",
    `${"1,".repeat(600)}1 * * * *`,
  ])("%.30j is refused", (line) => {
    expect(() => new Ticks(line, "UTC")).toThrow(/^schedule\(\): cron must be/);
  });

  it.each(["", "Lisbon", "local"])("in the zone %j is refused", (zone) => {
    expect(() => new Ticks("@daily", zone)).toThrow(/^schedule\(\): timeZone must be/);
  });

  it("finds the latest of years of ticks", () => {
    const now = Date.parse("2037-05-05T10:20:30.500Z");
    const latest = (line) => {
      const ticks = new Ticks(line, "Europe/Lisbon");
      return brief(ticks.latest(ticks.after(Date.parse("2027-01-01")), now));
    };
    expect(["* * * * * *", "* * * 1 * *", "@yearly"].map(latest)).toEqual([
      "05-05T10:20:30",
      "05-01T22:59:59",
      "01-01T00:00:00",
    ]);
  });
});

describe.each([
  ["Europe/Lisbon", "2027-03-28"],
  ["Europe/Lisbon", "2027-10-31"],
  ["America/New_York", "2027-03-14"],
  ["America/New_York", "2027-11-07"],
  ["America/Santiago", "2027-04-04"],
  ["America/Santiago", "2027-09-05"],
  ["Australia/Lord_Howe", "2027-04-04"],
  ["Australia/Lord_Howe", "2027-10-03"],
])("when the clocks of %s change on %s", (timeZone, day) => {
  const from = Date.parse(day) - DAY;
  const to = from + 2 * DAY;
  const clock = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "short" });
  const wall = (time) => Date.parse(`${clock.format(time).replace(" ", "T")}Z`);
  const quarters = Array.from({ length: 192 }, (_, at) => from + (at + 1) * 15 * MINUTE);

  /** A time of the day falls due when the clock first reaches or passes it. */
  function firstReached(minutes, hours) {
    const fits = (time) =>
      minutes.includes(new Date(time).getUTCMinutes()) &&
      hours.includes(new Date(time).getUTCHours());
    let reached = wall(from);
    return quarters.filter((time) => {
      let isDue = false;
      while (reached < wall(time)) isDue = fits((reached += 15 * MINUTE)) || isDue;
      return isDue;
    });
  }

  it.each([
    [[0], [0]],
    [[0], [1]],
    [[30], [1]],
    [[15], [2]],
    [[30], [23]],
    [[0], [0, 1, 2, 3]],
    [
      [15, 45],
      [1, 2, 3, 23],
    ],
  ])("the minutes %j of the hours %j come once each", (minutes, hours) => {
    const ticks = new Ticks(`${minutes} ${hours} * * *`, timeZone);
    const expected = firstReached(minutes, hours);
    expect(ticksBetween(ticks, from, to).map(brief)).toEqual(expected.map(brief));
    // As a process finds that starts at any moment.
    for (const time of quarters.filter((time) => time < expected.at(-1)))
      expect(brief(ticks.after(time + 1))).toBe(brief(expected.find((tick) => tick > time)));
  });

  it("every quarter of an hour keeps its rhythm", () => {
    const ticks = new Ticks("*/15 * * * *", timeZone);
    expect(ticksBetween(ticks, from, to).map(brief)).toEqual(quarters.map(brief));
  });
});

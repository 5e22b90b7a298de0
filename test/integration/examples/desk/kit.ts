import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { connect } from "rxfabric/client";
import { filter, firstValueFrom } from "rxjs";
import { beforeEach } from "vitest";
import { useExample } from "../example-server.js";

export const REQUEST = "My lamp from order A-1001 is broken. Can I have a refund?";
export const say = (content) => ({ messages: { role: "user", content } });
export const until = (ticket, isRight) => firstValueFrom(ticket.progress$.pipe(filter(isRight)));
export const untilItIs = (ticket, wanted) => until(ticket, ({ status }) => status === wanted);

/** The desk, with empty books at the start of each test. */
export function useDesk() {
  const server = useExample("test/integration/examples/desk/example.ts");
  const books = `${server.database}.payments`;
  const clearBooks = () => rmSync(books, { force: true });
  beforeEach(clearBooks);
  const last = (start) => server.printed.findLast((line) => line.startsWith(start)).split(" ");
  const supervisorUrl = () => last("Supervisor:")[1];

  return {
    server,
    supervisorUrl,
    shopPid: () => Number(last("The shop's MCP server").at(-1)),
    /** The amount of each payment that was made. */
    paid: () =>
      (existsSync(books) ? readFileSync(books, "utf8").trim().split("\n") : []).map(
        (line) => JSON.parse(line).amount,
      ),
    newTicket: () =>
      connect(`${server.url}api`).thread(`ticket-${randomBytes(12).toString("hex")}`),
    asSupervisor(ticket, key = supervisorUrl().split("#")[1]) {
      const headers = { authorization: `Bearer ${key}` };
      return connect(`${server.url}api`, { headers }).thread(ticket.id);
    },
  };
}

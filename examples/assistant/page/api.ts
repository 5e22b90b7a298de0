import { connect, type RemoteProgress } from "rxfabric/client";
import { EMPTY, Subject, catchError, defer, exhaustMap, merge, timer, type Observable } from "rxjs";
import { randomId } from "../../shared/page.js";
import type graph from "../graph.js";

const user = localStorage.getItem("user") ?? randomId();
localStorage.setItem("user", user);
const headers = { authorization: `Bearer ${user}` };

const api = connect<typeof graph, "messages" | "todos" | "reports">("/api", { headers });

export const threadOf = (chatId: string) => api.thread(`${user}:${chatId}`);
export const chatIdOf = (threadId: string) => threadId.slice(user.length + 1);

export type Thread = ReturnType<typeof threadOf>;
export type Progress =
  Thread["progress$"] extends Observable<RemoteProgress<infer State>>
    ? RemoteProgress<State>
    : never;
export type Account = { spent: number; budget: number; alwaysPublish: boolean };

const changed$ = new Subject<void>();
export const refresh = () => changed$.next();

/** Loads now, after each change on this page, and now and then for what other chats do. */
const polled = <T>(load: () => Promise<T>) =>
  merge(timer(0, 5000), changed$).pipe(exhaustMap(() => defer(load).pipe(catchError(() => EMPTY))));

const askAccount = async (method: string) =>
  (await (await fetch("/account", { method, headers })).json()) as Account;

export const threads$ = polled(() => api.threads());
export const account$ = polled(() => askAccount("GET"));
export const askEachTime = () => askAccount("DELETE").then(refresh);

// The server's ids for things that a client has named. The same name always gives the same id, and
// no name gives an id of another thread's, or one that the server's own code will use.
import { v5 as uuidFrom } from "uuid";

const NAMESPACE = "0b8f6c0e-5a57-4d0c-9a53-7c1e2f4b9d36";

export const runIdFor = (threadId: string, name: string): string =>
  uuidFrom(JSON.stringify([threadId, name]), NAMESPACE);

/** Not the run's id, which a node may well give to its reply. */
export const messageIdFor = (threadId: string, name: string): string =>
  uuidFrom(JSON.stringify([threadId, name, "message"]), NAMESPACE);

export const noticeIdFor = (name: string): string => `client ${uuidFrom(name, NAMESPACE)}`;

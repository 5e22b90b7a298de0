import { execFileSync, spawn, type ChildProcess, type SpawnOptions } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer, type AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";

const HOST = "127.0.0.1";
const START_TIMEOUT_MS = 120_000;

export interface RestartOptions {
  /** End the server with no chance to save, so that it starts as after a crash. */
  readonly killed?: boolean;
  /** Runs, and is awaited, between the stop and the start. */
  readonly whileDown?: () => unknown;
}

/** A real server on a free loopback port, with its data in a temporary folder. */
export interface Server<Options = RestartOptions> {
  readonly url: string;
  readonly host: string;
  readonly port: number;
  /** Resolves when the server accepts connections again, on the same port. */
  restart(options?: Options): Promise<void>;
  /** Ends the server and removes its data. */
  stop(): Promise<void>;
}

export type PostgresServer = Server;
export type RedisServer = Server<RestartOptions & { readonly keepData?: boolean }>;

/** Starts Postgres, with a password. `settings` are those of postgresql.conf. */
export async function startPostgres(
  settings: Record<string, string> = {},
): Promise<PostgresServer> {
  const binary = findBinary(["postgres"], debianPostgresFolders());
  const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-postgres-"));
  const data = join(folder, "data");
  const password = randomUUID();
  const passwordFile = join(folder, "password");
  fs.writeFileSync(passwordFile, password);
  const user = unprivilegedUser();
  if (user) for (const path of [folder, passwordFile]) fs.chownSync(path, user.uid, user.gid);

  const spawnOptions = { ...user, cwd: folder };
  const access = ["--username=postgres", "--auth=scram-sha-256", `--pwfile=${passwordFile}`];
  execFileSync(
    join(dirname(binary), "initdb"),
    [data, ...access, "--encoding=UTF8", "--no-locale", "--no-sync"],
    spawnOptions,
  );

  const port = await freePort();
  const config = { listen_addresses: HOST, port, unix_socket_directories: "", ...settings };
  const server = await supervise({
    binary,
    args: ["-D", data, ...Object.entries(config).map(([name, value]) => `--${name}=${value}`)],
    spawnOptions,
    // SIGQUIT ends every backend at once with no checkpoint. SIGKILL would reach only their parent.
    signals: { graceful: "SIGINT", killed: "SIGQUIT" },
  });
  const url = `postgres://postgres:${password}@${HOST}:${port}/postgres`;
  return { url, host: HOST, port, ...server };
}

/** A server's database as plain SQL, without psql's commands. */
export function dumpPostgres({ url }: PostgresServer): string {
  const binary = join(dirname(findBinary(["postgres"], debianPostgresFolders())), "pg_dump");
  const dump = execFileSync(binary, ["--inserts", "--no-owner", url], { maxBuffer: Infinity });
  return String(dump).replace(/^\\(un)?restrict .*\n/gm, "");
}

/** Starts PgBouncer, by default in transaction mode and with two connections for all its clients. */
export async function startPgBouncer(
  postgres: PostgresServer,
  settings: Record<string, string> = {},
): Promise<Server> {
  const binary = findBinary(["pgbouncer"], ["/usr/sbin"]);
  const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-pgbouncer-"));
  const url = new URL(postgres.url);
  const port = await freePort();
  const config = [
    "[databases]",
    `* = host=${postgres.host} port=${postgres.port}`,
    "[pgbouncer]",
    `listen_addr = ${HOST}`,
    `listen_port = ${port}`,
    "unix_socket_dir =",
    "auth_type = scram-sha-256",
    "auth_file = users",
    ...Object.entries({ pool_mode: "transaction", default_pool_size: "2", ...settings }).map(
      ([name, value]) => `${name} = ${value}`,
    ),
  ];
  fs.writeFileSync(join(folder, "pgbouncer.ini"), config.join("\n"));
  fs.writeFileSync(join(folder, "users"), `"${url.username}" "${url.password}"\n`);
  const user = unprivilegedUser();
  if (user) fs.chownSync(folder, user.uid, user.gid);

  const server = await supervise({
    binary,
    args: ["pgbouncer.ini"],
    spawnOptions: { ...user, cwd: folder },
    signals: { graceful: "SIGINT", killed: "SIGKILL" },
  });
  url.port = String(port);
  return { url: url.href, host: HOST, port, ...server };
}

/** Starts Redis or Valkey, with an append-only file. `settings` are those of redis.conf. */
export async function startRedis(settings: Record<string, string> = {}): Promise<RedisServer> {
  const binary = findBinary(["redis-server", "valkey-server"]);
  const folder = fs.mkdtempSync(join(tmpdir(), "rxfabric-redis-"));
  const port = await freePort();
  const config = { bind: HOST, port, dir: folder, appendonly: "yes", save: "", ...settings };
  const { restart, stop } = await supervise({
    binary,
    args: Object.entries(config).flatMap(([name, value]) => [`--${name}`, String(value)]),
    spawnOptions: { cwd: folder },
    signals: { graceful: "SIGTERM", killed: "SIGKILL" },
  });

  return {
    url: `redis://${HOST}:${port}`,
    host: HOST,
    port,
    stop,
    restart: ({ keepData = true, killed, whileDown } = {}) =>
      restart({
        killed,
        whileDown() {
          if (!keepData) for (const name of fs.readdirSync(folder)) remove(join(folder, name));
          return whileDown?.();
        },
      }),
  };
}

interface Program {
  readonly binary: string;
  readonly args: readonly string[];
  readonly spawnOptions: SpawnOptions & { cwd: string };
  readonly signals: Record<"graceful" | "killed", NodeJS.Signals>;
}

async function supervise({ binary, args, spawnOptions, signals }: Program) {
  let child: ChildProcess;
  const killOnExit = () => child.kill(signals.killed);

  function start(): Promise<void> {
    child = spawn(binary, args, { ...spawnOptions, stdio: ["ignore", "pipe", "pipe"] });
    return ready(child);
  }

  async function end(signal: NodeJS.Signals): Promise<void> {
    if (child.kill(signal)) await once(child, "exit");
  }

  async function stop(): Promise<void> {
    process.off("exit", killOnExit);
    await end(signals.killed);
    remove(spawnOptions.cwd);
  }

  async function restart({ killed, whileDown }: RestartOptions = {}): Promise<void> {
    await end(killed ? signals.killed : signals.graceful);
    try {
      await whileDown?.();
    } finally {
      await start();
    }
  }

  process.on("exit", killOnExit);
  await start().catch(async (error) => {
    await stop();
    throw error;
  });
  return { restart, stop };
}

/** Waits for the line that a server logs, which an open port would not prove to be ours. */
function ready(child: ChildProcess): Promise<void> {
  let log = "";
  let timer: NodeJS.Timeout;
  let listen: (chunk: Buffer) => void;
  const outputs = [child.stdout!, child.stderr!];
  return new Promise<void>((resolve, reject) => {
    const fail = (what: string) => reject(new Error(`${child.spawnfile} ${what}:\n${log}`));
    timer = setTimeout(() => fail("did not start in time"), START_TIMEOUT_MS);
    listen = (chunk) => /ready to accept connections|process up/i.test((log += chunk)) && resolve();
    for (const output of outputs) output.on("data", listen);
    child.on("error", reject).on("close", () => fail("ended as it started"));
  }).finally(() => {
    clearTimeout(timer);
    for (const output of outputs) output.off("data", listen).resume();
  });
}

function findBinary(names: string[], moreFolders: string[] = []): string {
  const folders = [...(process.env.PATH ?? "").split(delimiter), ...moreFolders];
  const found = names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => fs.existsSync(path));
  if (!found) throw new Error(`Install ${names.join(" or ")} and put it on PATH.`);
  // Postgres keeps its tools beside the real binary; Redis's is a link whose name picks its role.
  return names.includes("postgres") ? fs.realpathSync(found) : found;
}

/** Debian keeps the server off PATH. Newest version first. */
function debianPostgresFolders(): string[] {
  const root = "/usr/lib/postgresql";
  const versions = fs.existsSync(root) ? fs.readdirSync(root) : [];
  return versions.sort((a, b) => Number(b) - Number(a)).map((name) => join(root, name, "bin"));
}

/** Postgres refuses to run as root. */
function unprivilegedUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST);
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

function remove(path: string): void {
  fs.rmSync(path, { recursive: true, force: true });
}

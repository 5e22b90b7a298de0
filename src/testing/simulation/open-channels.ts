type Method = (this: unknown, ...args: unknown[]) => unknown;

/**
 * Tells of each write to a connection or a worker thread, until the function that it gives is called.
 * One that is open already makes no new async resource, so no hook hears of it.
 */
export function watchOpenChannels(onWrite: (kind: string) => void): () => void {
  const { Socket } = process.getBuiltinModule("node:net");
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const restorers = [
    spyOn(Socket.prototype, "_write", onSocket),
    spyOn(Socket.prototype, "_writev", onSocket),
    spyOn(Worker.prototype, "postMessage", () => onWrite("another process or thread")),
  ];
  return () => restorers.forEach((restore) => restore());

  function onSocket(socket: unknown): void {
    const isLog = socket === process.stdout || socket === process.stderr;
    if (!isLog) onWrite("a request on an open connection");
  }
}

function spyOn(prototype: object, name: string, onCall: (target: unknown) => void): () => void {
  const methods = prototype as Record<string, Method>;
  const real = methods[name]!;
  methods[name] = function (...args) {
    onCall(this);
    return real.apply(this, args);
  };
  return () => {
    methods[name] = real;
  };
}

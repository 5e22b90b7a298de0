import { once } from "node:events";
import { createServer } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { useExample } from "./example-server.js";

describe.each(["assistant/server.ts", "desk/server.ts", "order-page/server.ts", "web/serve.ts"])(
  "examples/%s",
  (name) => {
    const server = useExample(`examples/${name}`);

    it("says in one line that its port is taken", async () => {
      const other = createServer().listen(0, "127.0.0.1");
      onTestFinished(() => void other.close());
      await once(other, "listening");
      await expect(server.start({ PORT: String(other.address().port) })).rejects.toThrow(
        /^The port is taken\. Put PORT=3001[^\n]*$/,
      );
      expect(server.process.exitCode).toBe(1);
    });
  },
);

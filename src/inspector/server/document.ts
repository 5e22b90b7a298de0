import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";

/** The page as one document, and the policy that lets it run its own script and reach its own server alone. */
export function pageDocument(): { html: string; policy: string } {
  // The build puts both beside the command.
  const asset = (name: string) => readFileSync(new URL(name, import.meta.url), "utf8");
  const script = asset("page.js");
  const hash = createHash("sha256").update(script).digest("base64");
  return {
    html: `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>rxfabric inspector</title>
<link rel="icon" href="data:,">
<style>${asset("style.css")}</style>
<body><script>${script}</script></body>
</html>`,
    policy:
      `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; ` +
      "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  };
}

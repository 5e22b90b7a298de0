import { type Content, type Markup, tag, trusted } from "./markup.js";
import { MONOSPACE, type Palette, themed } from "./theme.js";

/** Even a mistake in escaping could then fetch nothing. */
const POLICY =
  "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

const rules = (palette: Palette): string => `
body{margin:0;padding:16px 20px;background:${palette.paper};color:${palette.ink};font:14px/1.5 system-ui,sans-serif}
h1{margin:0;font:bold 18px/1.5 ${MONOSPACE};overflow-wrap:anywhere}
svg{display:block}`;

/** A whole document that needs nothing from elsewhere. */
export function page(title: string, ...body: Content[]): Markup {
  const head = tag(
    "head",
    {},
    tag("meta", { charset: "utf-8" }),
    tag("meta", { "http-equiv": "Content-Security-Policy", content: POLICY }),
    tag("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    tag("meta", { name: "color-scheme", content: "light dark" }),
    tag("link", { rel: "icon", href: "data:," }),
    tag("title", {}, title),
    themed(rules),
  );
  const html = tag(
    "html",
    { lang: "en" },
    head,
    tag("body", {}, tag("h1", {}, tag("bdi", {}, title)), body),
  );
  return trusted(`<!doctype html>\n${html.source}`);
}

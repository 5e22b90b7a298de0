/** SVG or HTML source. Plain strings are always text, so nothing is left unescaped by mistake. */
export interface Markup {
  readonly source: string;
}

export type Content = Markup | string | false | undefined | readonly Content[];

type Attributes = Readonly<Record<string, string | number | false | undefined>>;

const VOID_TAGS = new Set(["meta", "link", "input"]);

/** An element that reads the same to an XML parser and, inside `<svg>`, to an HTML one. */
export function tag(name: string, attributes: Attributes, ...content: Content[]): Markup {
  const pairs = Object.entries(attributes).map(([key, value]) => {
    if (value === undefined || value === false) return "";
    return ` ${key}="${typeof value === "number" ? round(value) : escape(value)}"`;
  });
  const opening = `<${name}${pairs.join("")}`;
  if (VOID_TAGS.has(name)) return { source: `${opening}/>` };
  return { source: `${opening}>${sourceOf(content)}</${name}>` };
}

/** Our own style sheets and scripts; never a user's text. */
export const trusted = (source: string): Markup => ({ source });

/** Data for a `<script type="application/json">`, which no string inside can close. */
export const json = (data: unknown): Markup =>
  trusted(JSON.stringify(data).replaceAll("<", "\\u003c"));

/** A template for path data and transforms, which rounds its numbers. */
export const shape = (parts: TemplateStringsArray, ...numbers: number[]): string =>
  String.raw(parts, ...numbers.map(round));

const round = (value: number): number => Math.round(value * 100) / 100;

function sourceOf(content: Content): string {
  if (!content) return "";
  if (typeof content === "string") return escape(content);
  return "source" in content ? content.source : content.map(sourceOf).join("");
}

const escape = (text: string): string =>
  text
    .replace(/[^\P{Cc}\n\t]|[\p{Cs}\ufffe\uffff]/gu, standIn)
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** XML forbids these characters even when escaped. Unicode has pictures of the first 32: ␀ ␛. */
function standIn(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x20 ? String.fromCharCode(0x2400 + code) : "\ufffd";
}

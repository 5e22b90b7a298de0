/* Just enough of a reader for our own output. Chromium does the real parsing, in test/integration. */

const unescape = (text: string) =>
  text.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(Number(code)));

/** The words that can be seen. */
export const textsOf = (svg: string): string[] =>
  Array.from(svg.replace(/<title>[^<]*<\/title>/g, "").matchAll(/<text[^>]*>([^<]*)/g), (match) =>
    unescape(match[1]!),
  );

/** The tooltips. */
export const titlesOf = (svg: string): string[] =>
  Array.from(svg.matchAll(/<title>([^<]*)/g), (match) => unescape(match[1]!));

export function sizeOf(svg: string) {
  const [, width, height] = /viewBox="0 0 (\d+) (\d+)"/.exec(svg)!;
  return { width: Number(width), height: Number(height) };
}

/** The bars of a marble diagram, in the order in which their steps started. */
export function barsOf(svg: string) {
  const bar =
    /data-step="(\d+)" data-node="([^"]*)"><title>([^<]*).*?"rxf-bar" x="(.*?)" y="(.*?)" width="(.*?)"/gs;
  return Array.from(svg.matchAll(bar), ([, index, node, title, x, y, width]) => ({
    index: Number(index),
    node: unescape(node!),
    title: unescape(title!),
    left: Number(x),
    right: Math.round((Number(x) + Number(width)) * 100) / 100,
    y: Number(y),
  })).sort((a, b) => a.index - b.index);
}

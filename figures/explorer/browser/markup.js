/** SVG is written as text, in which every value is escaped, so a user's names stay text. */

/** Text that is markup already. */
class Markup extends String {}

/** @type {(value: unknown) => string} */
function escaped(value) {
  if (Array.isArray(value)) return value.map(escaped).join(" ");
  if (value instanceof Markup) return `${value}`;
  return `${value}`.replace(/[&<>"]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

/** @type {(parts: TemplateStringsArray, ...values: unknown[]) => Markup} For a template literal. */
export const tags = (parts, ...values) => new Markup(String.raw(parts, ...values.map(escaped)));

/** @type {WeakMap<Element, string>} */
const contents = new WeakMap();

/** @type {(node: Element, markup: Markup | string) => void} If that is not what it holds. */
export function fill(node, markup) {
  if (contents.get(node) !== `${markup}`) node.innerHTML = `${markup}`;
  contents.set(node, `${markup}`);
}

/** @type {(node: Element, attributes: object) => void} Those that it does not have already. */
export function setAll(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (node.getAttribute(name) !== `${value}`) node.setAttribute(name, value);
  }
}

/** One group for each part, so that a frame lays out and paints only the parts that changed.
 * @type {(node: Element, parts: unknown[]) => void} */
export function fillEach(node, parts) {
  while (node.children.length > parts.length) node.lastElementChild?.remove();
  while (node.children.length < parts.length) node.insertAdjacentHTML("beforeend", "<g></g>");
  parts.forEach((part, k) => fill(node.children[k], escaped(part)));
}

/** @type {Record<string, Intl.NumberFormat>} Making one takes as long as a hundred uses. */
const formats = {};

/** @type {(value: number, digits?: number) => string} Such as 20,000 or −3e−9. */
export function written(value, digits = 4) {
  const usual = value === 0 || (Math.abs(value) >= 1e-4 && Math.abs(value) < 1e7);
  const notation = usual ? "standard" : "scientific", key = notation + digits;
  formats[key] ??= new Intl.NumberFormat("en", { maximumSignificantDigits: digits, notation });
  return formats[key].format(value + 0).replace("E", "e").replaceAll("-", "−");
}

/**
 * Paint the items of a scene as SVG, by Python's table of roles.
 */

/**
 * @import {Box, Cells, Look, Shape, Vector} from "./types.js"
 */
import { tags } from "./markup.js";

const POINT = 1.25; // pixels

/** @type {Record<string, [number, number, ...Vector]>} A marker's corners, turn and radii. */
const MARKERS = {
  "o": [16, 0, 1],
  "s": [4, 1 / 8, 1.4],
  "D": [4, 0, 1.4],
  "d": [4, 0, 1, 0.6],
  "^": [3, 0, 1.2],
  "v": [3, 1 / 2, 1.2],
  "*": [10, 0, 1, 0.4],
  "x": [8, 1 / 8, 1.4, 0],
  "P": [12, -1 / 24, 1.05, 1.05, 0.45],
};

/** @type {(box: Box, point: Vector) => Vector} From the window's top left, and never far off. */
export function pixelOf({ limits: [[x0, x1], [y0, y1]], width, height }, [x, y]) {
  const place = [width * (x - x0) / (x1 - x0), height * (y1 - y) / (y1 - y0)];
  return place.map((value) => value / Math.max(1, Math.hypot(...place) / 1e6));
}

/** @type {(pixels: (Vector | null)[]) => string} A null lifts the pen. */
function pathOf(pixels) {
  const places = pixels.map((pixel) => pixel?.map((value) => Math.round(10 * value) / 10));
  return places.map((place, k) => place ? `${places[k - 1] ? "L" : "M"}${place}` : "").join("");
}

/** @type {(from: Vector, angle: number, length: number) => Vector} */
const stepped = ([x, y], angle, by) => [x + by * Math.sin(angle), y - by * Math.cos(angle)];

/** @type {(centre: Vector, look: Look) => string} */
function markerOf(centre, { marker, size }) {
  const [count, turn, ...radii] = MARKERS[marker];
  const angles = Array.from({ length: count }, (_, k) => 2 * Math.PI * (k / count + turn));
  const reach = radii.map((radius) => radius * POINT * size / 2);
  return pathOf(angles.map((angle, k) => stepped(centre, angle, reach[k % reach.length]))) + "Z";
}

/** @type {(tail: Vector, tip: Vector, size: number) => string} */
export function arrowhead(tail, tip, size) {
  const back = Math.atan2(tail[0] - tip[0], tip[1] - tail[1]);
  return pathOf([stepped(tip, back - 0.42, size), tip, stepped(tip, back + 0.42, size)]) + "Z";
}

/** @type {(colour: string) => string} */
const themed = (colour) => ({ ink: "currentColor", paper: "var(--paper)" })[colour] ?? colour;

/** Something that is wider than what is drawn, and so easier to hit, and says what that is.
 * @type {(d: string, part: string, tip?: string) => unknown} */
function target(d, part, tip) {
  if (!tip) return "";
  return tags`<path d="${d}" stroke="none" stroke-width="11" pointer-events="${part}"
    data-tip="${tip}"/>`;
}

/** @type {(shape: Shape, look: Look, box: Box) => unknown} */
export function paintShape(shape, look, box) {
  const pixels = shape.points.map((at) => at.every(Number.isFinite) ? pixelOf(box, at) : null);
  const seen = pixels.filter((pixel) => pixel !== null), parts = [];
  const colour = themed(shape.colour || look.colour), width = POINT * look.width;
  if (look.form !== "marks" && seen.length) {
    const d = pathOf(pixels) + (look.form === "area" ? "Z" : "");
    parts.push(tags`<path d="${d}" fill="${colour}" fill-opacity="${look.fill}"
      stroke-dasharray="${look.dashes.map((dash) => dash * width)}"/>`);
    parts.push(target(d, "stroke", shape.tips?.[0] ?? shape.name));
  }
  if (look.form.startsWith("arrow")) {
    const size = look.form === "arrows" ? 4 : 9;
    const heads = seen.map((tip, k) => k % 2 ? arrowhead(seen[k - 1], tip, size) : "");
    parts.push(tags`<path d="${heads}" fill="${colour}" stroke="none"/>`);
  }
  if (look.hatched) { // a wide dashed line, beside the thin one
    const left = Math.atan2(seen[1][1] - seen[0][1], seen[1][0] - seen[0][0]);
    const d = pathOf(seen.map((pixel) => stepped(pixel, left, 3.5)));
    parts.push(tags`<path d="${d}" stroke-width="7" stroke-dasharray="1 7"/>`);
  }
  if (look.marker) {
    const marks = (look.first_only ? seen.slice(0, 1) : seen).map((at) => markerOf(at, look));
    parts.push(tags`<path d="${marks}" fill="${themed(look.face || colour)}"
      stroke="${themed(look.rim || colour)}" stroke-width="${Math.min(width, 1.2)}"/>`);
    for (const [x, y] of look.half ? seen : []) {
      const r = POINT * look.size / 2;
      parts.push(tags`<path d="M${x},${y - r}a${r},${r} 0 0 1 0,${2 * r}" fill="${colour}"/>`);
    }
    parts.push(marks.map((d, k) => target(d, "all", shape.tips?.[k])));
  }
  return tags`<g data-role="${shape.role}" data-grip="${shape.grip ?? ""}" fill="none"
    stroke="${colour}" stroke-width="${width}" opacity="${shape.opacity ?? 1}"
    stroke-opacity="${look.strength}" fill-opacity="${look.strength}">${parts}</g>`;
}

/** @type {(cells: Cells) => string} The address of an image, see-through to suit any theme. */
export function imageOf({ size, runs, basins }) {
  const canvas = Object.assign(document.createElement("canvas"), { width: size, height: size });
  const image = new ImageData(size, size), pixels = new Uint32Array(image.data.buffer);
  const colours = basins.map(({ colour, strength }) => {
    const channels = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
    return new Uint32Array(Uint8Array.of(...channels, 255 * strength).buffer)[0];
  });
  let at = 0;
  for (const [label, count] of runs) pixels.fill(colours[label], at, at += count);
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas.toDataURL();
}

/** @type {(cells: Cells, point: Vector) => string} What the map has at a point. */
export function basinAt({ limits, size, runs, basins }, point) {
  const [column, row] = limits.map(([a, b], k) => Math.floor(size * (point[k] - a) / (b - a)));
  if (Math.min(column, row) < 0 || Math.max(column, row) >= size) return "";
  let left = row * size + column;
  const [label] = runs.find(([, count]) => (left -= count) < 0) ?? [];
  return `basin: ${basins[label].tip}`;
}

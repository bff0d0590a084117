/**
 * Paint the items of a scene as SVG, by Python's table of roles.
 *
 * @import {Box, Cells, Grip, Item, Look, Matrix, Shape, Vector} from "./types.js"
 */

const POINT = 1.25; // pixels

/** @type {WeakMap<Element, Grip | undefined>} What the hand takes hold of on a node. */
export const grips = new WeakMap();

/** @type {(tag: string, attributes?: object, ...children: (Node | string)[]) => SVGElement} */
export function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** @type {(box: Box, point: Vector) => Vector} From the window's top left, and never far off. */
export function pixelOf({ limits: [[x0, x1], [y0, y1]], width, height }, [x, y]) {
  const place = [width * (x - x0) / (x1 - x0), height * (y1 - y) / (y1 - y0)];
  return place.map((value) => value / Math.max(1, Math.hypot(...place) / 1e6));
}

/** @type {(count: number, turn: number, radii?: Vector) => Matrix} */
function star(count, turn, radii = [1]) {
  return Array.from({ length: count }, (_, k) => {
    const angle = 2 * Math.PI * (k / count + turn), radius = radii[k % radii.length];
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  });
}

/** @type {Record<string, Matrix>} The outlines of matplotlib's markers. */
const MARKERS = {
  ...{ o: star(16, 0), s: star(4, 1 / 8, [1.4]), D: star(4, 0, [1.4]), d: star(4, 0, [1, 0.6]) },
  ...{ "^": star(3, 0, [1.2]), v: star(3, 0.5, [1.2]), "*": star(10, 0, [1, 0.4]) },
  ...{ x: star(8, 1 / 8, [1.4, 0]), P: star(12, -1 / 24 - 1 / 100, [1.05, 1.05, 0.47]) },
};

/** @type {(pixels: (Vector | null)[]) => string} */
function pathOf(pixels) {
  return pixels.map((p, k) =>
    p ? `${pixels[k - 1] ? "L" : "M"}${p[0].toFixed(1)} ${p[1].toFixed(1)}` : ""
  ).join("");
}

/** @type {(tail: Vector, tip: Vector, size: number) => string} */
export function arrowhead(tail, tip, size) {
  const angle = Math.atan2(tail[1] - tip[1], tail[0] - tip[0]);
  const barbs = [angle - 0.42, angle + 0.42].map((
    a,
  ) => [tip[0] + size * Math.cos(a), tip[1] + size * Math.sin(a)]);
  return pathOf([barbs[0], tip, barbs[1]]) + "Z";
}

/** @type {(colour: string) => string} */
const themed = (colour) => ({ ink: "currentColor", paper: "var(--paper)" })[colour] ?? colour;

/** @type {(shape: Shape, look: Look, box: Box) => SVGElement} */
export function paintShape(shape, look, box) {
  const pixels = shape.points.map((point) =>
    point.includes(NaN) || point.some((a) => a === null) ? null : pixelOf(box, point)
  );
  const colour = themed(shape.colour || look.colour), width = POINT * look.width;
  const line = {
    fill: "none",
    stroke: colour,
    "stroke-width": width,
    "stroke-opacity": look.strength,
  };
  const group = svg("g", { ...line, opacity: shape.opacity ?? 1, "data-role": shape.role });
  const seen = pixels.filter((pixel) => pixel !== null), tips = shape.tips ?? [];
  /** @type {(d: string, attributes?: object) => void} */
  const add = (d, attributes) => group.append(svg("path", { d, ...attributes }));
  /** @type {(d: string, tip?: string) => void} Wider than what is drawn, and so easier to hit. */
  const target = (d, tip) =>
    tip &&
    add(d, {
      stroke: "none",
      "stroke-width": 11,
      "pointer-events": look.form === "marks" ? "all" : "stroke",
      "data-tip": tip,
    });
  const dashed = {
    "stroke-dasharray": look.dashes.map((dash) => dash * width).join(" ") || "none",
  };
  if (look.form === "line") {
    add(pathOf(pixels), { ...dashed, "stroke-linecap": look.width > 4 ? "round" : "butt" });
  }
  if (look.form === "line") target(pathOf(pixels), tips[0] ?? shape.name);
  if (look.form === "area" && seen.length) {
    add(pathOf(pixels) + "Z", { ...dashed, fill: colour, "fill-opacity": look.fill });
  }
  if (look.form === "arrowhead" || look.form === "arrows") {
    const size = look.form === "arrows" ? 4 : 9;
    const heads = seen.map((tip, k) => k % 2 ? arrowhead(seen[k - 1], tip, size) : "");
    add(pathOf(pixels));
    add(heads.join(""), { fill: colour, "fill-opacity": look.strength, stroke: "none" });
  }
  if (look.hatched) {
    const [dx, dy] = [0, 1].map((k) => seen[1][k] - seen[0][k]), out = 3.5 / Math.hypot(dx, dy);
    add(pathOf(seen.map(([x, y]) => [x + out * dy, y - out * dx])), {
      "stroke-width": 7,
      "stroke-dasharray": "1 7",
    });
  }
  const face = {
    fill: themed(look.face || colour),
    "fill-opacity": look.strength,
    stroke: themed(look.rim || colour),
  };
  const outlines = (look.marker ? seen.slice(0, look.first_only ? 1 : undefined) : []).map(
    ([x, y]) => {
      return pathOf(
        MARKERS[look.marker].map((
          [a, b],
        ) => [x + a * POINT * look.size / 2, y + b * POINT * look.size / 2]),
      ) + "Z";
    },
  );
  if (outlines.length) {
    add(outlines.join(""), { ...face, "stroke-width": look.form === "marks" ? width : 0.5 });
  }
  if (look.form === "marks") outlines.forEach((d, k) => target(d, tips[k]));
  grips.set(group, shape.grip);
  return group;
}

/** @type {(cells: Cells) => SVGElement} Its colours are see-through, and so suit any theme. */
function paintCells({ size, runs, basins }) {
  const canvas = Object.assign(document.createElement("canvas"), { width: size, height: size });
  const image = new ImageData(size, size), pixels = new Uint32Array(image.data.buffer);
  const colours = new Uint32Array(
    new Uint8Array(basins.flatMap(({ colour, strength }) => {
      return [...[1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16)), 255 * strength];
    })).buffer,
  );
  for (let k = 0, at = 0; k < runs.length; k += 2) {
    pixels.fill(colours[runs[k]], at, at += runs[k + 1]);
  }
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return svg("image", {
    href: canvas.toDataURL(),
    width: 1,
    height: 1,
    preserveAspectRatio: "none",
  });
}

/** @type {(cells: Cells, point: Vector) => string | undefined} What the map has at a point. */
export function basinAt({ limits, size, runs, basins }, point) {
  const [column, row] = limits.map(([a, b], k) => Math.floor(size * (point[k] - a) / (b - a)));
  if (Math.min(column, row) < 0 || Math.max(column, row) >= size) return;
  let k = 0;
  for (let left = row * size + column; left >= runs[k + 1]; k += 2) left -= runs[k + 1];
  return `basin: ${basins[runs[k]].tip}`;
}

/** @type {WeakMap<Item, {node: SVGElement, box: string}>} */
const painted = new WeakMap();

/**
 * Make some items the children of a window's node. Those that were there already stay untouched.
 * @type {(parent: Element, items: Item[], faded: Item[], roles: Record<string, Look>, box: Box) => void}
 */
export function paintItems(parent, items, faded, roles, box) {
  const depth = (/** @type {Item} */ item) => "role" in item ? roles[item.role].z : 0;
  const key = JSON.stringify(box);
  const nodes = [...faded, ...items].sort((a, b) => depth(a) - depth(b)).map((item) => {
    let { node, box: known } = painted.get(item) ?? {};
    if (!("role" in item)) {
      const [[x0, y0], [x1, y1]] = [0, 1].map((k) =>
        pixelOf(box, item.limits.map((ends) => ends[k]))
      );
      (node ??= paintCells(item)).setAttribute(
        "transform",
        `matrix(${[x1 - x0, 0, 0, y1 - y0, x0, y0]})`,
      );
    } else if (!node || known !== key) node = paintShape(item, roles[item.role], box);
    node.style.opacity = faded.includes(item) ? "0.3" : "";
    painted.set(item, { node, box: key });
    return node;
  });
  for (const child of [...parent.children]) {
    if (!nodes.some((node) => node === child)) child.remove();
  }
  nodes.forEach((node, k) =>
    parent.children[k] === node || parent.insertBefore(node, parent.children[k] ?? null)
  );
}

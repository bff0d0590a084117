/**
 * The picture as one SVG: a heading, the portrait with the objective's dial, a legend, and charts.
 */

/**
 * @import {Box, Look, Scene, Shape, Shown, Vector} from "./types.js"
 * @import {Session} from "./session.js"
 */
import { fillEach, setAll, tags, written } from "./markup.js";
import { arrowhead, imageOf, paintShape, pixelOf } from "./paint.js";
import { planeOf } from "./polygon.js";

const DIAL = 32, ROW = 16, TOP = 32; // pixels: the dial's radius, a legend's line, the heading

/** @type {(ends: Vector, count: number, least: number) => Vector} About so many round values. */
function ticks([low, high], count, least) {
  const rough = Math.max((high - low) / count, least), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

/** @type {(box: Box, scene: Pick<Scene, "axes" | "log">) => unknown} The frame, ticks and names. */
function paintAxes(box, { axes, log }) {
  const { left, top, width, height, limits: [xs, ys] } = box;
  const across = ticks(xs, width / 65, 0).map((value) => {
    const [x] = pixelOf(box, [value, ys[0]]);
    return tags`<path d="M${x} ${height}v4" stroke="currentColor"/>
      <text x="${x}" y="${height + 15}">${written(value, 12)}</text>`;
  });
  const up = ticks(ys, Math.max(height / 55, 4), log ? 1 : 0).map((value) => {
    const [, y] = pixelOf(box, [xs[0], value]), number = written(value, 12);
    const label = log ? tags`10<tspan dy="-5" font-size="9">${number}</tspan>` : number;
    return tags`<path d="M0 ${y}h-4" stroke="currentColor"/>
      <text x="-7" y="${y + 4}" text-anchor="end">${label}</text>`;
  });
  return tags`<g transform="translate(${left} ${top})" text-anchor="middle">${across}${up}
    <rect width="${width}" height="${height}" fill="none" stroke="currentColor"/>
    <g font-size="13"><text x="${width / 2}" y="${height + 30}">${axes[0]}</text>
    <text transform="rotate(-90)" x="${-height / 2}" y="${12 - left}">${axes[1]}</text></g></g>`;
}

/** @type {(box: Box, content: unknown) => unknown} What is cut to a window. */
function windowed({ left, top, width, height }, content) {
  return tags`<svg x="${left}" y="${top}" width="${width}" height="${height}">${content}</svg>`;
}

/** Each name once, in lines of some width.
 * @type {(shapes: Shape[], roles: Record<string, Look>, width: number) => [unknown, number]} */
function paintLegend(shapes, roles, width) {
  const ruler = new OffscreenCanvas(1, 1).getContext("2d"), named = new Set([""]), entries = [];
  const box = { left: 0, top: 0, width: 16, height: 9, limits: [[0, 2], [0, 2]] };
  let [x, y] = [0, 0];
  for (const { role, name = "", colour, opacity } of shapes) {
    if (named.has(name)) continue;
    const room = 32 + 1.1 * (ruler?.measureText(name).width ?? 0); // it measures at 10 pixels
    if (x && x + room > width) [x, y] = [0, y + ROW];
    const corners = { area: [[0, 0], [2, 0], [2, 2], [0, 2]], marks: [[1, 1]] }[roles[role].form];
    const sample = { role, colour, opacity, points: corners ?? [[0, 1], [2, 1]] };
    entries.push(tags`<g transform="translate(${x} ${y})">${paintShape(sample, roles[role], box)}
      <text x="20" y="8.5">${name}</text></g>`);
    named.add(name);
    x += room;
  }
  return [entries, y + ROW];
}

/** @type {(box: Box) => Vector} The dial's centre, from the window's top left. */
export const dialOf = ({ width }) => [width - DIAL - 8, DIAL + 8];

/** The objective improves along the arrow: at right angles to its level lines, as they are drawn.
 * @type {(better: Vector, box: Box) => unknown} */
function paintDial(better, box) {
  const [dx, dy] = better.map((rate, k) => rate * (box.limits[k][1] - box.limits[k][0]));
  const way = [dx / box.width, -dy / box.height], [x, y] = dialOf(box);
  const tip = way.map((part, k) => [x, y][k] + (DIAL - 2) * part / (Math.hypot(...way) || 1));
  return tags`<g data-role="dial" data-grip="dial"><circle cx="${x}" cy="${y}" r="${DIAL}"
    fill="var(--paper)" fill-opacity="0.75" stroke="grey" pointer-events="all"
    data-tip="the objective improves this way"/><path fill="#CC4477" stroke="#CC4477"
    stroke-width="2" d="M${x} ${y}L${tip}${arrowhead([x, y], tip, 9)}"/></g>`;
}

/** @type {(chart: Scene, roles: Record<string, Look>, box: Box, last: boolean) => unknown} */
function paintChart({ items, axes, log, title }, roles, box, last) {
  const shapes = items.map((shape) => paintShape(shape, roles[shape.role], box));
  const frame = paintAxes(box, { axes: [last ? axes[0] : "", ""], log });
  return tags`${windowed(box, shapes)}${frame}
    <g transform="translate(${box.left - 34} ${box.top - 15})">
    <text y="-4" font-weight="bold">${title}</text>${paintLegend(items, roles, Infinity)[0]}</g>`;
}

export class Picture {
  box = /** @type {Box} */ ({});
  /** @type {[unknown, number]} The legend never gives room back, so the portrait cannot jump. */
  #legend = ["", 2 * ROW];
  /** @type {WeakMap<object, {key: string, made: unknown}>} */
  #kept = new WeakMap();

  /** @param {SVGSVGElement} node */
  constructor(node) {
    this.node = node;
    node.innerHTML = `<svg data-window="portrait"><g><image width="1" height="1"
      preserveAspectRatio="none"/></g><g></g></svg><g></g><g></g>`;
  }

  /** What was made of a large thing, unless something small that it needs has changed.
   * @type {(source: object, needs: unknown, make: () => unknown) => unknown} */
  #keep(source, needs, make) {
    const key = JSON.stringify(needs);
    if (this.#kept.get(source)?.key !== key) this.#kept.set(source, { key, made: make() });
    return this.#kept.get(source)?.made;
  }

  /** @type {(session: Session, shown: Shown, size: Vector) => void} */
  draw({ answer, detail, behind }, { state, shapes, cells, opacity }, [width, height]) {
    const { frame, problem } = answer, { roles, charts } = detail, { limits } = state;
    const [portrait, around, beside] = this.node.children, [map, content] = portrait.children;
    const side = charts && width > 480 ? Math.round(0.3 * width) : 0;
    if (!behind) { // during a drag the legend keeps still
      const swatches = (opacity.map && cells?.basins || []).map(({ name, colour, strength }) => {
        return { role: "swatch", points: [], name, colour, opacity: strength };
      });
      const [legend, tall] = paintLegend([...shapes, ...swatches], roles, width - 16);
      this.#legend = [legend, Math.max(tall, this.#legend[1])];
    }
    const floor = height - this.#legend[1], tall = floor - TOP - 38;
    const box = this.box = { left: 62, top: TOP, width: width - side - 72, height: tall, limits };
    setAll(portrait, { x: box.left, y: TOP, width: box.width, height: tall });

    // The image stays in place, since a new one would flicker while it is decoded.
    setAll(map, { opacity: cells ? opacity.map : 0 });
    if (cells) {
      const [[x0, y0], [x1, y1]] = [0, 1].map((k) => pixelOf(box, cells.limits.map((a) => a[k])));
      const transform = `matrix(${[x1 - x0, 0, 0, y1 - y0, x0, y0]})`;
      setAll(map.children[0], { transform, href: this.#keep(cells, 0, () => imageOf(cells)) });
    }
    const painted = shapes.toSorted((a, b) => roles[a.role].z - roles[b.role].z).map((shape) => {
      const { points, ...rest } = shape;
      return this.#keep(points, [rest, box], () => paintShape(shape, roles[shape.role], box));
    });
    const better = planeOf(problem, state).map((j) => -problem.sense * state.c[j]);
    fillEach(content, [...painted, better.length && !problem.fixed ? paintDial(better, box) : ""]);

    const legend = tags`<g transform="translate(8 ${floor + 2})">${this.#legend[0]}</g>`;
    const heading = tags`<g opacity="${opacity.heading}"><text x="8" y="13" font-size="12">
      ${frame.title.join("; ")}</text><text x="8" y="26" fill="#D1446F">${frame.notes}</text></g>`;
    fillEach(around, [paintAxes(box, frame), legend, heading]);

    const panels = (side ? charts ?? [] : []).flatMap((chart, k) => {
      const each = (tall + 22) / 3, top = TOP + each * k + 30, { limits } = chart;
      const box = { left: width - side + 44, top, width: side - 52, height: each - 52, limits };
      const cursor = { role: "cursor", points: limits[1].map((y) => [state.t, y]) };
      const made = this.#keep(chart, box, () => paintChart(chart, roles, box, k === 2));
      return [made, windowed(box, paintShape(cursor, roles.cursor, box))];
    });
    setAll(beside, { opacity: opacity.charts });
    fillEach(beside, panels);
  }

  /** The picture as it stands, as the address of a file: "svg", or "png" at some magnification. */
  async file(/** @type {string} */ kind, zoom = 1) {
    const { width, height } = this.node.getBoundingClientRect();
    const { color, backgroundColor: paper } = getComputedStyle(this.node);
    const source = `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}"
      color="${color}" fill="${color}" font-family="sans-serif" font-size="11">
      <rect width="100%" height="100%" fill="${paper}"/>
      ${new XMLSerializer().serializeToString(this.node).replaceAll("var(--paper)", paper)}</svg>`;
    const image = new Image();
    image.src = `data:image/svg+xml,${encodeURIComponent(source)}`;
    if (kind === "svg") return image.src;
    await image.decode();
    const canvas = document.createElement("canvas");
    Object.assign(canvas, { width: zoom * width, height: zoom * height });
    canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
    return canvas.toDataURL();
  }
}

/**
 * The picture as one SVG: a heading, the portrait with the objective's dial, its legend, and charts.
 *
 * @import {Box, Item, Look, Scene, State, Vector} from "./types.js"
 * @import {Session} from "./session.js"
 */
import { arrowhead, grips, paintItems, paintShape, pixelOf, svg } from "./paint.js";
import { planeOf, written } from "./preview.js";
import { holds } from "./session.js";

const DIAL = 32, ROW = 16; // pixels: the dial's radius, and a line of the legend

/** @type {(x: number, y: number, words: string, more?: object) => SVGElement} */
const label = (x, y, words, more) => svg("text", { x, y, fill: "currentColor", ...more }, words);

/** @type {(ends: Vector, count: number, least: number) => Vector} About so many round values. */
function ticks([low, high], count, least) {
  const rough = Math.max((high - low) / count, least), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

/** @type {(box: Box, names: string[], log: boolean) => SVGElement} The frame, ticks and names. */
function paintAxes(box, names, log) {
  const { left, top, width, height, limits } = box, middle = { "text-anchor": "middle" };
  const group = svg("g", { transform: `translate(${left} ${top})` });
  let d = `M0 0H${width}V${height}H0Z`;
  for (const value of ticks(limits[0], width / 65, 0)) {
    const [x] = pixelOf(box, [value, limits[1][0]]);
    d += `M${x} ${height}v4`;
    group.append(label(x, height + 15, written(value, 12), middle));
  }
  for (const value of ticks(limits[1], Math.max(height / 55, 4), Number(log))) {
    const [, y] = pixelOf(box, [limits[0][0], value]);
    const words = label(-7, y + 4, log ? "10" : written(value, 12), { "text-anchor": "end" });
    if (log) words.append(svg("tspan", { dy: -5, "font-size": 9 }, written(value)));
    d += `M0 ${y}h-4`;
    group.append(words);
  }
  const upright = { ...middle, transform: "rotate(-90)", "font-size": 13 };
  group.append(svg("path", { d, fill: "none", stroke: "currentColor", "stroke-width": 0.8 }));
  group.append(label(width / 2, height + 30, names[0], { ...middle, "font-size": 13 }));
  group.append(label(-height / 2, 12 - left, names[1] ?? "", upright));
  return group;
}

/** @type {(items: Item[], roles: Record<string, Look>, width: number, top: number) => SVGElement} */
function paintLegend(items, roles, width, top) {
  const group = svg("g"), named = new Set([""]);
  let [x, y] = [0, top];
  const entries = items.flatMap((item) =>
    "role" in item ? [item] : item.basins.map(({ name, colour, strength }) => {
      return { role: "swatch", points: [], name, colour, opacity: strength };
    })
  );
  for (const entry of entries) {
    const name = entry.name ?? "", look = roles[entry.role], room = 30 + 5.6 * name.length;
    if (named.has(name)) continue;
    if (x && x + room > width) [x, y] = [0, y + ROW];
    const corners = look.form === "area" ? [[0, 0], [1, 0], [1, 1], [0, 1]] : [[0, 0.5], [1, 0.5]];
    const points = look.form === "marks" ? [[0.5, 0.5]] : corners;
    const box = { left: 0, top: 0, width: 16, height: 9, limits: [[0, 1], [0, 1]] };
    const sample = paintShape({ ...entry, points, tips: [""] }, look, box);
    group.append(svg("g", { transform: `translate(${x} ${y})` }, sample, label(20, 8.5, name)));
    named.add(name);
    x += room;
  }
  group.dataset.height = `${y + ROW - top}`;
  return group;
}

/** @type {(box: Box) => Vector} The dial's centre, from the window's top left. */
export const dialOf = ({ width }) => [width - DIAL - 8, DIAL + 8];

/** The objective improves along the arrow: at right angles to its level lines, as they are drawn.
 * @type {(better: Vector, box: Box) => SVGElement} */
function paintDial(better, box) {
  const [dx, dy] = better.map((rate, k) => rate * (box.limits[k][1] - box.limits[k][0]));
  const way = [dx / box.width, -dy / box.height], [cx, cy] = dialOf(box);
  const tip = way.map((part, k) => [cx, cy][k] + (DIAL - 2) * part / (Math.hypot(...way) || 1));
  const face = {
    fill: "var(--paper)",
    "fill-opacity": 0.75,
    stroke: "grey",
    "pointer-events": "all",
  };
  const dial = svg("circle", {
    cx,
    cy,
    r: DIAL,
    ...face,
    "data-tip": "the objective improves this way",
  });
  const d = `M${cx} ${cy}L${tip}${arrowhead([cx, cy], tip, 9)}`;
  const arrow = svg("path", { d, fill: "#CC4477", stroke: "#CC4477", "stroke-width": 2 });
  const group = svg(
    "g",
    { transform: `translate(${box.left} ${box.top})`, "data-role": "dial" },
    dial,
    arrow,
  );
  grips.set(group, { dial: true });
  return group;
}

export class Picture {
  node = svg("svg", {
    "font-family": "sans-serif",
    "font-size": 11,
    "stroke-linejoin": "round",
    "pointer-events": "none",
  });
  box = /** @type {Box} */ ({});
  /** @type {Map<string, {key: string, node: SVGElement}>} */
  #parts = new Map();
  #legendHeight = 3 * ROW;

  /** @type {(name: string, needs: unknown, make: () => SVGElement) => SVGElement} If it changed. */
  #part(name, needs, make) {
    const key = JSON.stringify(needs), old = this.#parts.get(name);
    const node = old?.key === key ? old.node : make();
    if (node !== old?.node) old ? old.node.replaceWith(node) : this.node.append(node);
    this.#parts.set(name, { key, node });
    return node;
  }

  /** @type {(name: string, box: Box, scene?: Pick<Scene, "axes" | "log">) => SVGElement} */
  #window(name, box, scene) {
    const place = { x: box.left, y: box.top, width: box.width, height: box.height };
    const inner = this.#part(name, place, () => svg("svg", { ...place, "data-window": name }));
    const axes = () => scene ? paintAxes(box, scene.axes, scene.log) : svg("g");
    this.#part(`${name} axes`, [box, scene?.axes, scene?.log], axes);
    return inner;
  }

  /** @type {(session: Session, state: State, items: Item[], faded: Item[], size: Vector) => void} */
  draw(session, state, items, faded, [width, height]) {
    const { frame, roles, problem, charts, needs, state: answered } = session.answer;
    const side = charts && width > 480 ? Math.round(0.3 * width) : 0;
    // The legend keeps still during a drag, and never gives room back, so the portrait cannot jump.
    const all = [...items, ...faded], settled = !session.send || !session.sent.length;
    const names = all.map((item) => "role" in item ? [item.name, item.colour] : item.basins);
    if (settled || !this.#parts.size) {
      const legend = this.#part(
        "legend",
        [names, width],
        () => paintLegend(all, roles, width - 16, 0),
      );
      this.#legendHeight = Math.max(this.#legendHeight, Number(legend.dataset.height));
    }
    const floor = height - this.#legendHeight, top = 32, bottom = floor - 38;
    this.#parts.get("legend")?.node.setAttribute("transform", `translate(8 ${floor + 2})`);
    const limits = holds(["coordinates"], answered, state) ? state.limits : answered.limits;
    const box = this.box = {
      left: 62,
      top,
      width: width - side - 72,
      height: bottom - top,
      limits,
    };
    paintItems(this.#window("portrait", box, frame), items, faded, roles, box);
    const better = planeOf(problem, answered).map((j) => -problem.sense * state.c[j]);
    this.#part("dial", [better, box], () => better.length ? paintDial(better, box) : svg("g"));

    const dim = (/** @type {string[]} */ needs) =>
      holds(needs, answered, state) ? 1 : session.send ? 0.3 : 0;
    this.#part("heading", [frame.title, frame.notes, dim(needs)], () => {
      const notes = label(8, 26, frame.notes.join(" "), { fill: "#D1446F" });
      return svg(
        "g",
        { opacity: dim(needs) },
        label(8, 13, frame.title.join("; "), { "font-size": 12 }),
        notes,
      );
    });
    const opacity = dim([...needs, "clicks", "backward"]), each = (bottom - top + 22) / 3;
    for (const k of [0, 1, 2]) {
      const chart = side && opacity ? charts?.[k] : undefined, name = `chart ${k}`;
      const place = {
        left: width - side + 44,
        top: top + each * k + 30,
        width: side - 52,
        height: each - 52,
      };
      const inner = { ...place, limits: chart?.limits ?? limits };
      const axes = chart && { axes: [k === 2 ? chart.axes[0] : ""], log: chart.log };
      const cursor = { role: "cursor", points: inner.limits[1].map((y) => [state.t, y]) };
      const window = this.#window(name, side ? inner : box, axes);
      paintItems(window, chart ? [...chart.items, cursor] : [], [], roles, inner);
      window.style.opacity = `${opacity}`;
      this.#part(
        `${name} key`,
        [place, chart?.title, chart?.items.map((item) => item.name)],
        () => {
          const key = paintLegend(chart?.items ?? [], roles, Infinity, 4);
          const title = label(0, 0, chart?.title[0] ?? "", { "font-weight": "bold" });
          return svg(
            "g",
            { transform: `translate(${place.left - 30} ${place.top - 19})` },
            title,
            key,
          );
        },
      );
    }
  }

  /** The picture as it stands, as the address of a file: "svg", or "png" at some magnification. */
  async file(/** @type {string} */ kind, zoom = 1) {
    const { width, height } = this.node.getBoundingClientRect(),
      style = getComputedStyle(this.node);
    const colours = { color: style.color, width, height };
    const paper = svg("rect", { width, height, fill: style.backgroundColor });
    const text = new XMLSerializer().serializeToString(
      svg("svg", colours, paper, this.node.cloneNode(true)),
    );
    const source = text.replaceAll("var(--paper)", style.backgroundColor);
    const image = Object.assign(new Image(), {
      src: `data:image/svg+xml,${encodeURIComponent(source)}`,
    });
    if (kind === "svg") return image.src;
    await image.decode();
    const size = { width: zoom * width, height: zoom * height };
    const canvas = Object.assign(document.createElement("canvas"), size);
    canvas.getContext("2d")?.drawImage(image, 0, 0, size.width, size.height);
    return canvas.toDataURL();
  }
}

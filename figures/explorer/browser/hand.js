/**
 * What the pointer can take hold of: a start, a constraint, the objective's arrow, the window.
 * A press on nothing launches a start and holds it, and a mere click on a handle launches too.
 *
 * @import {Box, Edge, Matrix, Vector} from "./types.js"
 * @import {Picture} from "./picture.js"
 * @import {Session} from "./session.js"
 */
import { dot } from "./flow.js";
import { basinAt, grips } from "./paint.js";
import { dialOf } from "./picture.js";
import { edgesOf, planeOf } from "./preview.js";
import { unique } from "./session.js";

/** Within this angle the arrow takes a constraint's normal, so that an edge can be made optimal. */
const SNAP = 1.5 * Math.PI / 180;

/** @type {(value: number, extent: number) => number} To the digits that a pointer can choose. */
function rounded(value, extent) {
  const unit = 10 ** Math.floor(Math.log10(extent) - 2.5);
  return Number((Math.round(value / unit) * unit).toPrecision(14));
}

/** @type {(box: Box) => Vector} How much of each coordinate a pixel is; pixels count downward. */
const perPixel = (
  { limits: [[x0, x1], [y0, y1]], width, height },
) => [(x1 - x0) / width, (y0 - y1) / height];

/** @type {(box: Box, pixel: Vector) => Vector} */
function pointOf(box, pixel) {
  const [xs, ys] = box.limits, [dx, dy] = perPixel(box);
  return [
    rounded(xs[0] + pixel[0] * dx, xs[1] - xs[0]),
    rounded(ys[1] + pixel[1] * dy, ys[1] - ys[0]),
  ];
}

/** @type {(session: Session, factor: number, about?: Vector) => void} By default the middle stays. */
export function zoom(session, factor, about) {
  const limits = session.local.state.limits.map(([low, high], k) => {
    const fixed = about?.[k] ?? (low + high) / 2;
    return [low, high].map((end) => fixed + factor * (end - fixed));
  });
  // Past this the ends of an axis could not be told apart.
  if (limits.every(([a, b]) => b - a > 1e-10 * Math.abs(a))) {
    session.act("set", { limits }, "window");
  }
}

/** @type {(session: Session, box: Box, edge: Edge) => (moved: Vector) => object} */
function shifting(session, box, { normal, setting, entry: [k, side] }) {
  const { b, bounds } = session.local.state,
    rates = perPixel(box).map((size, j) => size * normal[j]);
  const first = setting === "b" ? b[k] : bounds[k][side] ?? 0;
  return (moved) => {
    const value = rounded(
      first + (side ? 1 : -1) * dot(rates, moved),
      box.width * Math.hypot(...rates),
    );
    return setting === "b"
      ? { b: b.with(k, value) }
      : { bounds: bounds.with(k, bounds[k].with(side, value)) };
  };
}

/** @type {(session: Session, box: Box) => (pixel: Vector) => object} The length of c stays. */
function turning(session, box) {
  const { problem } = session.answer, { state } = session.local, scale = perPixel(box);
  const size = Math.hypot(...state.c) || 1,
    normals = edgesOf(problem, state).map((edge) => edge.normal);
  return (pixel) => {
    const way = dialOf(box).map((centre, k) => pixel[k] - centre || 1e-9);
    const gradient = way.map((part, k) => part / scale[k]), unit = size / Math.hypot(...gradient);
    let better = gradient.map((part, k) =>
      rounded(part * unit, unit * Math.hypot(...way) / Math.abs(scale[k]))
    );
    for (const normal of normals) {
      const seen = normal.map((part, k) => part * scale[k]), ratio = size / Math.hypot(...normal);
      const cosine = dot(seen, way) / Math.hypot(...seen) / Math.hypot(...way);
      if (Math.abs(cosine) > Math.cos(SNAP)) {
        better = normal.map((a) => a * Math.sign(cosine) * rounded(ratio, ratio));
      }
    }
    // With two variables, the order of the axes is its own inverse.
    return { c: planeOf(problem, state).map((k) => -problem.sense * better[k]) };
  };
}

/** @type {(session: Session, picture: Picture, area: HTMLElement, tip: HTMLElement, movable: boolean) => void} */
export function attachHand(session, picture, area, tip, movable) {
  /** @type {{pressed: Vector, follow: (pixel: Vector) => void, click: boolean, moved: boolean}?} */
  let drag = null;

  /** Where the pointer is, from the window's top left, and what it is over. */
  function locate(/** @type {MouseEvent} */ { clientX, clientY }) {
    const { left, top } = area.getBoundingClientRect(),
      { box } = picture,
      size = [box.width, box.height];
    const free = [clientX - left - box.left, clientY - top - box.top];
    const pixel = free.map((value, k) => Math.min(Math.max(value, 0), size[k]));
    const inside = `${pixel}` === `${free}`, root = /** @type {Document} */ (area.getRootNode());
    const under = inside && !drag ? root.elementsFromPoint(clientX, clientY) : [];
    const grip = under.map((node) => grips.get(node.parentElement ?? node)).find(Boolean);
    return {
      pixel,
      inside,
      grip,
      words: under.map((node) => node.getAttribute("data-tip")).find(Boolean),
    };
  }

  area.onpointerdown = (event) => {
    const { pixel: pressed, inside, grip } = locate(event), { box } = picture, gesture = unique();
    if (event.button || !inside || !(movable || event.shiftKey)) return;
    event.preventDefault(); // or JupyterLab would select cells and scroll
    area.setPointerCapture(event.pointerId);
    const moved = (/** @type {Vector} */ pixel) => pixel.map((value, k) => value - pressed[k]);
    let follow = (/** @type {Vector} */ pixel) => session.act("move", pointOf(box, pixel), gesture);
    if (event.shiftKey) {
      /** @type {(pixel: Vector) => Matrix} */
      const panned = (pixel) =>
        box.limits.map((ends, k) => ends.map((end) => end - moved(pixel)[k] * perPixel(box)[k]));
      follow = (pixel) => session.act("set", { limits: panned(pixel) }, "window");
    } else if (grip?.edge) {
      const shifted = shifting(session, box, grip.edge);
      follow = (pixel) => session.act("set", shifted(moved(pixel)), gesture);
    } else if (grip?.dial) {
      const turned = turning(session, box);
      follow = (pixel) => session.act("set", turned(pixel), gesture);
    } else if (grip) session.act("select", grip.start);
    else session.act("launch", pointOf(box, pressed), gesture);
    drag = {
      pressed,
      follow,
      click: !event.shiftKey && Boolean(grip?.edge || grip?.dial),
      moved: false,
    };
    tip.hidden = true;
  };

  area.onpointermove = (event) => {
    const { pixel, inside, grip, words } = locate(event), { box } = picture;
    if (drag) {
      drag.moved ||= Math.hypot(pixel[0] - drag.pressed[0], pixel[1] - drag.pressed[1]) > 3;
      return drag.moved && drag.follow(pixel);
    }
    const map = area.querySelector("image") && session.layers.basins?.items?.[0];
    const said = words ?? (inside && map && "runs" in map ? basinAt(map, pointOf(box, pixel)) : "");
    // An equilibrium's tip ends in an open line, for the present method's spectrum.
    tip.textContent = said?.replace(/\n$/, () => `\n${session.answer.spectrum}`) ?? "";
    tip.hidden = !said;
    tip.style.translate = `${box.left + pixel[0] + 14}px ${box.top + pixel[1] + 14}px`;
    area.style.cursor = grip ? "grab" : inside ? "crosshair" : "";
  };

  area.onpointerup = area.onpointercancel = ({ type }) => {
    if (type === "pointerup" && drag?.click && !drag.moved) {
      session.act("launch", pointOf(picture.box, drag.pressed));
    }
    drag = null;
  };
  area.onpointerleave = () => tip.hidden = true;
  area.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    const turn = Math.min(Math.max(0.003 * event.deltaY, -1), 1);
    zoom(session, 2 ** turn, pointOf(picture.box, locate(event).pixel));
  };
}

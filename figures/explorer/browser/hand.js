/**
 * What the pointer can take hold of: a start, a constraint, the objective's arrow, the window.
 * A press on nothing launches a start and holds it, and a mere click on a handle launches too.
 */

/**
 * @import {Box, Vector} from "./types.js"
 * @import {Picture} from "./picture.js"
 * @import {Session} from "./session.js"
 * @typedef {(pixel: Vector, moved: Vector) => object} Changes The settings that a drag makes.
 */
import { dot } from "./flow.js";
import { dialOf } from "./picture.js";
import { edgesOf, planeOf } from "./polygon.js";
import { unique } from "./session.js";

/** Within this angle the arrow takes a constraint's normal, so that an edge can be made optimal. */
const SNAP = 1.5 * Math.PI / 180;

/** @type {(value: number, extent: number) => number} To the digits that a pointer can choose. */
function rounded(value, extent) {
  const unit = 10 ** Math.floor(Math.log10(extent) - 2.7);
  return Number((Math.round(value / unit) * unit).toPrecision(14));
}

/** @type {(box: Box) => Vector} How much of each coordinate a pixel is; pixels count downward. */
function perPixel({ limits: [[x0, x1], [y0, y1]], width, height }) {
  return [(x1 - x0) / width, (y0 - y1) / height];
}

/** @type {(box: Box, pixel: Vector) => Vector} */
function pointOf(box, pixel) {
  const scale = perPixel(box); // the first pixel has the least x and the greatest y
  return box.limits.map((ends, k) => rounded(ends[k] + pixel[k] * scale[k], ends[1] - ends[0]));
}

/** @type {(session: Session, factor: number, about?: Vector) => void} The middle, by default. */
export function zoom(session, factor, about) {
  const limits = session.local.state.limits.map(([low, high], k) => {
    const fixed = about?.[k] ?? (low + high) / 2;
    return [low, high].map((end) => fixed + factor * (end - fixed));
  });
  const distinct = limits.every(([low, high]) => high - low > 1e-10 * Math.abs(low));
  if (distinct) session.act("set", { limits }, "window");
}

/** @type {(box: Box) => Changes} */
function panning(box) {
  const scale = perPixel(box), { limits } = box;
  return (_, by) => ({ limits: limits.map((ends, k) => ends.map((a) => a - by[k] * scale[k])) });
}

/** @type {(session: Session, box: Box, number: number) => Changes} Parallel to itself. */
function shifting(session, box, number) {
  const { state } = session.local, { b, bounds } = state;
  const { normal, k, side } = edgesOf(session.answer.problem, state)[number];
  const first = k < 2 ? bounds[k][side] ?? 0 : b[k - 2];
  const rates = perPixel(box).map((size, j) => size * normal[j] * (side ? 1 : -1));
  return (_, moved) => {
    const value = rounded(first + dot(rates, moved), box.width * Math.hypot(...rates));
    return k < 2
      ? { bounds: bounds.with(k, bounds[k].with(side, value)) }
      : { b: b.with(k - 2, value) };
  };
}

/** @type {(session: Session, box: Box) => Changes} The length of c stays. */
function turning(session, box) {
  const { problem } = session.answer, { state } = session.local;
  const scale = perPixel(box), size = Math.hypot(...state.c) || 1;
  return (pixel) => {
    const way = dialOf(box).map((centre, k) => pixel[k] - centre || 1e-9), far = Math.hypot(...way);
    const units = scale.map((per) => size / per / Math.hypot(way[0] / scale[0], way[1] / scale[1]));
    let better = units.map((unit, k) => rounded(unit * way[k], Math.abs(unit) * far));
    for (const { normal } of edgesOf(problem, state)) {
      const seen = normal.map((part, k) => part * scale[k]), ratio = size / Math.hypot(...normal);
      const cosine = dot(seen, way) / Math.hypot(...seen) / far;
      const factor = Math.sign(cosine) * rounded(ratio, ratio);
      if (Math.abs(cosine) > Math.cos(SNAP)) better = normal.map((part) => part * factor);
    }
    // With two variables, the order of the axes is its own inverse.
    return { c: planeOf(problem, state).map((k) => -problem.sense * better[k]) };
  };
}

/**
 * @param {Session} session
 * @param {Picture} picture
 * @param {boolean} movable Whether more than the window may be moved.
 * @param {(words: string | null, point: Vector | null, place: Vector) => void} hover What is under
 *   the pointer, where in the plane that is, and where in the picture.
 */
export function attachHand(session, picture, movable, hover) {
  const { node } = picture;
  /** @type {((pixel: Vector) => void) | null} */
  let follow = null;
  /** @type {Vector | null} The point of a press on a handle, until the pointer has moved. */
  let click = null;

  /** Where the pointer is, from the window's top left, and what it is over. */
  function locate(/** @type {MouseEvent} */ { clientX, clientY }) {
    const { left, top } = node.getBoundingClientRect(), { box } = picture;
    const free = [clientX - left - box.left, clientY - top - box.top];
    const pixel = [box.width, box.height].map((most, k) => Math.min(Math.max(free[k], 0), most));
    const inside = `${pixel}` === `${free}`, place = [clientX - left, clientY - top];
    const under = inside && !follow ? document.elementsFromPoint(clientX, clientY) : [];
    const grip = under.map((each) => each.parentElement?.dataset.grip).find(Boolean) ?? "";
    return { pixel, place, inside, grip, words: under[0]?.getAttribute("data-tip") };
  }

  node.onpointerdown = (event) => {
    const { pixel: pressed, inside, grip } = locate(event), [kind, number] = grip.split(" ");
    if (event.button || !inside || !(movable || event.shiftKey)) return;
    event.preventDefault(); // or JupyterLab would select cells and scroll
    node.setPointerCapture(event.pointerId);
    const { box } = picture, gesture = unique();
    /** @type {Changes | undefined} */
    let changes, begun = false;
    if (event.shiftKey) changes = panning(box);
    else if (kind === "dial") changes = turning(session, box);
    else if (kind === "start") session.act("select", Number(number));
    else if (!kind) session.act("launch", pointOf(box, pressed), gesture);
    else changes = shifting(session, box, Number(number));
    click = changes && !event.shiftKey ? pointOf(box, pressed) : null;
    follow = (pixel) => {
      const moved = pixel.map((value, k) => value - pressed[k]);
      if (!(begun ||= Math.hypot(...moved) > 3)) return; // a hand trembles
      click = null;
      if (changes) session.act("set", changes(pixel, moved), gesture);
      else session.act("move", pointOf(box, pixel), gesture);
    };
  };
  node.onpointermove = node.onpointerleave = (event) => {
    const { pixel, place, inside, grip, words } = locate(event);
    follow?.(pixel);
    hover(words, inside && !follow ? pointOf(picture.box, pixel) : null, place);
    node.style.cursor = follow ? "grabbing" : grip ? "grab" : inside ? "crosshair" : "";
  };
  node.onpointerup = node.onpointercancel = ({ type }) => {
    if (type === "pointerup" && click) session.act("launch", click);
    follow = click = null;
  };
  node.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    const turn = Math.min(Math.max(0.003 * event.deltaY, -1), 1);
    zoom(session, 2 ** turn, pointOf(picture.box, locate(event).pixel));
  };
}

/**
 * A problem in two variables, for settings that Python has not yet seen: its constraints, its
 * polygon and its optimum.
 */

/**
 * @import {Edge, Matrix, Problem, Shape, State, Vector} from "./types.js"
 */
import { dot } from "./flow.js";
import { written } from "./markup.js";
import { limitsOf } from "./preview.js";

/** The variable on each axis, if the plane has all of them; otherwise none.
 * @type {(problem: Problem, state: State) => Vector} */
export function planeOf({ names }, { coordinates }) {
  const order = coordinates.map((name) => names.indexOf(name));
  return names.length === 2 && !order.includes(-1) ? order : [];
}

/** @type {(problem: Problem, state: State) => Edge[]} The bounds, and then the rows. */
export function edgesOf(problem, state) {
  const { names, rows, rowNames } = problem, order = planeOf(problem, state);
  return (order.length ? limitsOf(problem, state) : []).flatMap((sides, k) => {
    const row = [[1, 0], [0, 1], ...rows][k], name = k < 2 ? "" : `${rowNames[k - 2]}: `;
    const terms = row.flatMap((a, j) => a ? (a === 1 ? "" : `${written(a)} `) + names[j] : []);
    return sides.flatMap((limit, side) => {
      if (limit === null || Math.abs(limit) >= 1e20 || !terms.length) return [];
      const sign = side ? 1 : -1, relation = sides[0] === sides[1] ? "=" : "≥≤"[side];
      const tip = `${name}${terms.join(" + ").replace("+ −", "− ")} ${relation} ${written(limit)}`;
      return { normal: order.map((j) => sign * row[j]), level: sign * limit, k, side, tip };
    });
  });
}

/** What some half-planes leave of a window made `times` as large (Sutherland and Hodgman).
 * @type {(edges: Pick<Edge, "normal" | "level">[], limits: Matrix, times: number) => Matrix} */
export function clipped(edges, limits, times) {
  const [xs, ys] = limits.map(([a, b]) => [-times, times].map((s) => (a + b + s * (b - a)) / 2));
  const largest = [xs, ys].map((ends) => Math.max(...ends.map(Math.abs)));
  let polygon = [[xs[0], ys[0]], [xs[1], ys[0]], [xs[1], ys[1]], [xs[0], ys[1]]];
  for (const { normal, level } of edges) {
    // Within rounding a corner is on the line, or a flat set would vanish.
    const blur = 1e-13 * dot(normal.map(Math.abs), largest);
    const slacks = polygon.map((p) => level - dot(normal, p)).map((s) =>
      Math.abs(s) > blur ? s : 0
    );
    polygon = polygon.flatMap((point, k, corners) => {
      const next = (k + 1) % corners.length, share = slacks[k] / (slacks[k] - slacks[next]);
      const crossing = point.map((value, j) => value + share * (corners[next][j] - value));
      return [...slacks[k] >= 0 ? [point] : [], ...slacks[k] * slacks[next] < 0 ? [crossing] : []];
    });
  }
  return polygon;
}

/** The polygon's corners, and its best edge if there is one, under Python's roles.
 * @type {(problem: Problem, state: State) => Shape[]} */
export function previewCorners(problem, state) {
  // Where the set goes on, it is cut so far outside the window that no false corner is seen.
  const corners = clipped(edgesOf(problem, state), state.limits, 1e3);
  const costs = planeOf(problem, state).map((j) => problem.sense * state.c[j]);
  const values = corners.map((corner) => dot(costs, corner));
  const tie = 1e-9 * dot(costs.map(Math.abs), state.limits.map(([low, high]) => high - low));
  const best = corners.filter((_, k) => values[k] <= Math.min(...values) + tie);
  const marks = corners.map((point) => {
    const role = best.includes(point) ? "optimum" : "vertex";
    const tip = `${role} at (${point.map((value) => written(value)).join(", ")})`;
    return { role, name: role, points: [point], tips: [tip] };
  });
  const edge = { role: "optimal set", name: "optimal set", points: best };
  return best.length > 1 ? [edge, ...marks] : marks;
}

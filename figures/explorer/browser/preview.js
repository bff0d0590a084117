/**
 * The trajectory from a click, for settings that Python has not yet seen.
 */

/**
 * @import {Answer, Click, Orbit, Problem, State, Vector} from "./types.js"
 */
import { dot, integrate } from "./flow.js";

/** The lower and upper limit of each *quantity*: the variables, and then the values of the rows.
 * @type {(problem: Problem, state: State) => (number | null)[][]} */
export function limitsOf({ offsets }, { b, bounds }) {
  return [...bounds, ...offsets.map((sides, i) => sides.map((a) => a === null ? a : a + b[i]))];
}

/** The start is made as in Python's `ViewSystem.start`. `way` is -1 for the past.
 * @type {(answer: Answer, state: State, click: Click, way: number) => Orbit} */
export function previewOrbit({ problem, state: answered }, state, click, way) {
  const { rows, columns, weights, sense } = problem, A = problem.A ?? [];
  const named = new Map(problem.coordinates.map(([kind, k, name]) => [name, `${kind} ${k}`]));
  const fixed = new Map(click.map(([name, value]) => [named.get(name), value]));
  /** @type {(kind: string, values: Vector) => Vector} With what the click has fixed of them. */
  const clicked = (kind, values) => values.map((value, k) => fixed.get(`${kind} ${k}`) ?? value);
  /** @type {(matrix: number[][], vector: Vector, j: number) => number} Entry j of Mᵀy. */
  const down = (matrix, vector, j) => dot(vector, matrix.map((row) => row[j]));
  /** @type {(c: Vector, u: Vector) => Vector} c - Aᵀu, from the user's costs. */
  const slack = (c, u) => columns.map((_, j) => sense * down(weights, c, j) - down(A, u, j));

  // Each column of the standard form is the distance of a quantity from one of its limits.
  const y = clicked(problem.standard ? "x" : "variable", state.held);
  const quantities = [...y, ...rows.map((row) => dot(row, y))], limits = limitsOf(problem, state);
  const along = columns.map(([source, sign, free]) => {
    if (free) return Math.max(sign * quantities[source], 0) + 1;
    return sign * (quantities[source] - (limits[source][sign > 0 ? 0 : 1] ?? 0));
  });
  const x = clicked("x", along.map((value, j) => columns[j][3] || value));
  // The point `along` meets every row but the equalities, which have no slack.
  const moved = x.map((value, j) => value - along[j]);
  const missed = problem.equalities.map((i) => i < 0 ? 0 : quantities[y.length + i] - state.b[i]);
  const r = A.map((row, i) => dot(row, moved) + missed[i]);

  // Where Python would move u0 to keep v0 positive, the last v0 serves until it has.
  const lost = problem.follows && Math.min(...slack(state.c, state.u0)) <= 0;
  const c = lost && `${state.u0}` === `${answered.u0}` ? answered.c : state.c;
  const u = clicked("u", state.u0), ownV = [...fixed.keys()].some((key) => key?.startsWith("v "));
  const v = clicked("v", state.v0 ?? slack(c, ownV ? state.u0 : u));
  const q = slack(state.c, u).map((value, j) => v[j] - value);

  /** @type {(z: Vector, name: string) => number} A coordinate of the state [x, v, u]. */
  function read(z, name) {
    const [kind, k] = problem.coordinates.find((each) => each[2] === name) ?? ["x", 0];
    if (kind === "variable") return y[k] + dot(weights[k], z) - dot(weights[k], along);
    return z[k + x.length * "xvu".indexOf(kind)];
  }
  const { alpha, tau } = state, lam = state.lam ?? alpha / tau;
  const system = { A, alpha: way * alpha, tau: way * tau, lam, x, v, u, r, q };
  return integrate(system, (z) => state.coordinates.map((name) => read(z, name)));
}

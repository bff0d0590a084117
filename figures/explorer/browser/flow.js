/**
 * A trajectory for the eye, which stands in until Python's arrives. It names no fate.
 *
 * The state is z = [x, v, u, s]. The residuals decay as r = r₀ exp(-τt) and q = q₀ s, s' = -αs,
 * so with w = x/v and M = A D(w) Aᵀ the extended field is
 *
 *     M u' = α A (x - w q) - λτ r,      v' = -Aᵀu' - αq,      x' = -(w v' + αx) / λ.
 *
 * s is integrated, though it is known, because a Runge–Kutta method keeps the linear invariant
 * v + Aᵀu - q = c to rounding. With the exact s, early errors would outlast the v's that vanish.
 */

/**
 * @import {Matrix, Vector} from "./types.js"
 * @typedef {{A: Matrix, alpha: number, tau: number, lam: number, x: Vector, v: Vector, u: Vector,
 *   r: Vector, q: Vector}} System A flow and its start. Negative α and τ run it backward.
 */

/** Dormand and Prince's pair of orders 5 and 4. Its last stage is the first of the next step. */
const STAGES = [
  [1 / 5],
  [3 / 40, 9 / 40],
  [44 / 45, -56 / 15, 32 / 9],
  [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
  [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
  [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
];
const NODES = [1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1];
const ERRORS = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40];
const DECAY_TIMES = 16, MAX_STEPS = 3000;

/** @type {(a: Vector, b: Vector) => number} */
export const dot = (a, b) => a.reduce((sum, value, k) => sum + value * b[k], 0);

/**
 * Solve by elimination with pivoting; each row ends in its right side, and then in its unknown.
 * @type {(rows: Matrix) => number} The sign of the determinant.
 */
function eliminate(rows) {
  let sign = 1;
  for (let k = 0; k < rows.length; k++) {
    let best = k;
    for (let i = k; i < rows.length; i++) {
      if (Math.abs(rows[i][k]) > Math.abs(rows[best][k])) best = i;
    }
    [rows[k], rows[best]] = [rows[best], rows[k]];
    const pivot = rows[k];
    sign *= Math.sign(best === k ? pivot[k] : -pivot[k]);
    for (let j = rows.length; j >= k; j--) pivot[j] /= pivot[k];
    for (const row of rows) {
      if (row === pivot || !row[k]) continue;
      for (let j = rows.length; j >= k; j--) row[j] -= row[k] * pivot[j];
    }
  }
  return sign;
}

/**
 * The field, with the sign of det M.
 *
 * A column whose v has all but vanished is *heavy*: its w would swamp the others in M, and -aᵀu'
 * would lose the digits of its v'. So it is left out of M, and its x' becomes an unknown, with the
 * equation aᵀu' - λx'/w = α(v - q). That holds where v is exactly zero too.
 *
 * If more than m of the v's vanish, as on an optimal edge, those equations are dependent, and the
 * rounding in v - q would in time break the tie. But v - q = aᵀ(u* - u), so leaving it out changes
 * only u', by the little that is then left of u* - u.
 * @type {(system: System) => (t: number, z: Vector) => {dz: Vector, sign: number}}
 */
function fieldOf({ A, alpha, tau, lam, v: v0, r, q }) {
  const m = A.length, n = v0.length, columns = v0.map((_, j) => A.map((row) => row[j]));
  const filled = columns.map((column) => [...column.keys()].filter((i) => column[i] !== 0));
  const room = Array.from({ length: m + n }, () => Array(m + n + 1).fill(NaN));
  return (t, z) => {
    const v = z.slice(n, 2 * n), dual = alpha * z[2 * n + m], dz = z.slice();
    const below = (/** @type {number} */ share) =>
      v.map((a, j) => Math.abs(a) <= share * Math.abs(v0[j]));
    const tied = below(1e-9).filter(Boolean).length > m ? below(1e-6) : [];
    let size = m, sign = 1;
    const places = below(1e-3).map((heavy, j) => heavy && z[j] ? size++ : -1);
    const rows = room.slice(0, size);
    for (const row of rows) row.fill(0, 0, size + 1);
    r.forEach((residual, i) => rows[i][size] = -lam * tau * Math.exp(-tau * t) * residual);
    columns.forEach((a, j) => {
      const w = z[j] / v[j], own = places[j];
      if (own < 0) {
        for (const i of filled[j]) rows[i][size] += a[i] * (alpha * z[j] - w * dual * q[j]);
        for (const i of filled[j]) for (const k of filled[j]) rows[i][k] += a[i] * w * a[k];
      } else {
        // These rows are scaled up to be the first pivots, or M's entries would swamp their 1/w.
        for (const i of filled[j]) [rows[i][own], rows[own][i]] = [lam * a[i], 1e30 * a[i]];
        rows[own][own] = -1e30 * lam / w;
        rows[own][size] = tied[j] ? 0 : 1e30 * (alpha * v[j] - dual * q[j]);
        sign *= Math.sign(rows[own][own]) || 1; // the determinant is det M times these
      }
    });
    sign *= eliminate(rows);
    const solution = rows.map((row) => row[size]);
    places.forEach((own, j) => {
      if (own < 0) dz[n + j] = -dot(columns[j], solution) - dual * q[j];
      else dz[n + j] = -v[j] * (lam * solution[own] / z[j] + alpha);
      dz[j] = own < 0 ? -z[j] * (dz[n + j] / v[j] + alpha) / lam : solution[own];
    });
    for (let i = 0; i < m; i++) dz[2 * n + i] = solution[i];
    dz[2 * n + m] = -dual;
    return { dz, sign };
  };
}

/**
 * Follow a system until it has settled, or its steps collapse at a fold or in an escape.
 * @param {System} system
 * @param {(z: Vector) => Vector} see An affine map to the plane.
 * @returns {import("./types.js").Orbit} With enough points for a smooth line.
 */
export function integrate(system, see) {
  const field = fieldOf(system), n = system.x.length, first = [...system.x, ...system.v];
  const rates = [system.alpha, system.tau, system.alpha / system.lam].map(Math.abs);
  const end = DECAY_TIMES / Math.min(...rates), brief = 1 / Math.max(...rates);
  // The error is relative, as x and v vanish. Only the partner of a zero can change its sign.
  const floor = first.map((value, k) => first[(k + n) % (2 * n)] ? 0 : Math.abs(value));
  let t = 0, h = brief / 100, z = [...first, ...system.u, 1], here = field(0, z);
  const orbit = { t: [0], points: [see(z)] };
  for (let step = 0; step < MAX_STEPS && t < end && h > 1e-12 * (t + brief); step++) {
    // An early error can change the whole way. Later, components mostly just vanish.
    const slopes = [here.dz], tolerance = Math.min(1e-6 * Math.exp(t / brief), 3e-4);
    /** @type {(weights: Vector, k: number) => number} */
    const change = (weights, k) => h * weights.reduce((sum, w, s) => sum + w * slopes[s][k], 0);
    let next = z, there = here, crossed = false, error = 0;
    STAGES.forEach((weights, stage) => {
      next = z.map((value, k) => value + change(weights, k));
      there = field(t + NODES[stage] * h, next);
      slopes.push(there.dz);
      crossed ||= there.sign !== here.sign; // no trajectory passes through the singular set
    });
    for (let k = 0; k < 2 * n; k++) {
      const size = Math.max(Math.abs(z[k]), Math.abs(next[k]), floor[k], Number.MIN_VALUE);
      error = Math.max(error, Math.abs(change(ERRORS, k)) / size / tolerance);
    }
    if (crossed || !(error <= 1)) {
      h /= 3;
      continue;
    }
    // Hermite's cubic through the step, from its four Bézier points.
    const handles = [
      z.map((a, k) => a + h / 3 * here.dz[k]),
      next.map((a, k) => a - h / 3 * there.dz[k]),
    ];
    const bezier = [z, ...handles, next].map(see);
    for (const s of [0.25, 0.5, 0.75, 1]) {
      const weights = [(1 - s) ** 3, 3 * s * (1 - s) ** 2, 3 * s * s * (1 - s), s ** 3];
      orbit.t.push(t + s * h);
      orbit.points.push(bezier[0].map((_, k) => dot(weights, bezier.map((point) => point[k]))));
    }
    [t, z, here] = [t + h, next, there];
    h *= Math.min(3, 0.9 * error ** -0.2);
  }
  return orbit;
}

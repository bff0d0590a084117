/**
 * What the browser can work out alone for settings that Python has not yet seen: a start's
 * trajectory, and in two variables the polygon and its optimum.
 *
 * @import {Answer, Click, Edge, Matrix, Orbit, Problem, Shape, State, Vector} from "./types.js"
 */
import { dot, integrate } from "./flow.js";

/** @type {(value: number, digits?: number) => string} */
export function written(value, digits = 4) {
  const usual = value === 0 || (Math.abs(value) >= 1e-4 && Math.abs(value) < 1e7);
  const notation = usual ? "standard" : "scientific";
  const text = (value + 0).toLocaleString("en", { maximumSignificantDigits: digits, notation });
  return text.replace("E", "e").replaceAll("-", "−");
}

/**
 * The lower and upper limit of each *quantity*: the variables, and then the values of the rows.
 * @type {(problem: Problem, state: State) => (number | null)[][]}
 */
function limitsOf({ offsets }, { b, bounds }) {
  return [...bounds, ...offsets.map((sides, i) => sides.map((a) => a === null ? a : a + b[i]))];
}

/**
 * The trajectory from a click. The start is made as in Python's `Setup.start`.
 * @type {(answer: Answer, state: State, click: Click, way: number) => Orbit}
 */
export function previewOrbit({ problem, state: answered }, state, click, way) {
  const { rows, columns, weights, sense } = problem, A = problem.A ?? [], n = columns.length;
  const named = new Map(problem.coordinates.map(([kind, k, name]) => [name, { kind, k }]));
  const fixed = new Map(
    click.map(([name, a]) => [`${named.get(name)?.kind}${named.get(name)?.k}`, a]),
  );
  /** @type {(kind: string, values: Vector) => Vector} */
  const clicked = (kind, values) => values.map((value, k) => fixed.get(`${kind}${k}`) ?? value);
  /** @type {(c: Vector, u: Vector) => Vector} */
  const slack = (c, u) =>
    columns.map((_, j) =>
      sense * dot(c, weights.map((w) => w[j])) - dot(u, A.map((row) => row[j]))
    );

  const y = clicked(problem.standard ? "x" : "variable", state.held), u = clicked("u", state.u0);
  const quantities = [...y, ...rows.map((row) => dot(row, y))], limits = limitsOf(problem, state);
  const along = columns.map(([source, sign, free]) => {
    if (free) return Math.max(sign * quantities[source], 0) + 1;
    return sign * (quantities[source] - (limits[source][sign > 0 ? 0 : 1] ?? 0));
  });
  const x = clicked("x", along.map((value, j) => columns[j][3] || value));
  // The slacks `along` meet every row but the equalities, which have none.
  const moved = x.map((value, j) => value - along[j]);
  const r = problem.equalities.map((row, i) => {
    return dot(A[i], moved) + (row < 0 ? 0 : quantities[y.length + row] - state.b[row]);
  });
  // Where Python would move u0 to keep v0 positive, the last v0 serves until it has.
  const lost = problem.follows && Math.min(...slack(state.c, state.u0)) <= 0;
  const kept = lost && `${state.u0}` === `${answered.u0}`, paper = slack(state.c, u);
  const ownV = click.some(([name]) => named.get(name)?.kind === "v");
  const v = clicked("v", state.v0 ?? slack(kept ? answered.c : state.c, ownV ? state.u0 : u));
  const q = v.map((value, j) => value - paper[j]);

  const views = state.coordinates.map((name) => {
    const { kind, k } = named.get(name) ?? { kind: "x", k: 0 };
    const shift = kind === "variable" ? y[k] - dot(weights[k], along) : 0;
    const place = k + (kind === "u" ? 2 * n : kind === "v" ? n : 0);
    return (/** @type {Vector} */ z) => kind === "variable" ? shift + dot(weights[k], z) : z[place];
  });
  const { alpha, tau } = state, lam = state.lam ?? alpha / tau;
  const system = { A, alpha: way * alpha, tau: way * tau, lam, x, v, u, r, q };
  return integrate(system, (z) => views.map((view) => view(z)));
}

/**
 * The variable on each axis, if the plane has all of them; otherwise none.
 * @type {(problem: Problem, state: State) => Vector}
 */
export function planeOf({ names }, { coordinates }) {
  const order = coordinates.map((name) => names.indexOf(name));
  return names.length === 2 && !order.includes(-1) ? order : [];
}

/** @type {(problem: Problem, state: State) => Edge[]} */
export function edgesOf(problem, state) {
  const { names, rows, rowNames } = problem, order = planeOf(problem, state);
  return (order.length ? limitsOf(problem, state) : []).flatMap((sides, k) => {
    const row = rows[k - 2] ?? [1 - k, k];
    const terms = row.flatMap((a, j) => a ? [`${a === 1 ? "" : written(a) + " "}${names[j]}`] : []);
    const sum = `${k < 2 ? "" : rowNames[k - 2] + ": "}${terms.join(" + ").replace("+ −", "− ")}`;
    return sides.flatMap((limit, side) => {
      if (limit === null || Math.abs(limit) >= 1e20 || !terms.length) return [];
      const sign = side ? 1 : -1, normal = order.map((j) => sign * row[j]);
      const tip = `${sum} ${sides[0] === sides[1] ? "=" : "≥≤"[side]} ${written(limit)}`;
      const entry = k < 2 ? [k, side] : [k - 2, side];
      return [{ normal, level: sign * limit, setting: k < 2 ? "bounds" : "b", entry, tip }];
    });
  });
}

/**
 * What some half-planes leave of a window that is made `times` as large (Sutherland and Hodgman).
 * @type {(edges: Pick<Edge, "normal" | "level">[], limits: Matrix, times: number) => Matrix}
 */
export function clipped(edges, limits, times) {
  const [xs, ys] = limits.map(([a, b]) => [-times, times].map((s) => (a + b + s * (b - a)) / 2));
  const largest = [xs, ys].map((ends) => Math.max(...ends.map(Math.abs)));
  let polygon = [[xs[0], ys[0]], [xs[1], ys[0]], [xs[1], ys[1]], [xs[0], ys[1]]];
  for (const { normal, level } of edges) {
    const blur = 1e-13 * dot(normal.map(Math.abs), largest), before = polygon;
    const slacks = before.map((p) => level - dot(normal, p)).map((s) => Math.abs(s) > blur ? s : 0);
    polygon = before.flatMap((point, k) => {
      const next = (k + 1) % before.length, share = slacks[k] / (slacks[k] - slacks[next]);
      const crossing = point.map((value, j) => value + share * (before[next][j] - value));
      return [...slacks[k] >= 0 ? [point] : [], ...slacks[k] * slacks[next] < 0 ? [crossing] : []];
    });
  }
  return polygon;
}

/**
 * The corners of the polygon, and its best edge if there is one, under Python's roles and names.
 * @type {(problem: Problem, state: State) => Shape[]}
 */
export function previewCorners(problem, state) {
  const { limits } = state, far = 1e3, corners = clipped(edgesOf(problem, state), limits, far);
  const costs = planeOf(problem, state).map((j) => problem.sense * state.c[j]);
  const values = corners.map((corner) => dot(costs, corner));
  const tie = 1e-9 * dot(costs.map(Math.abs), limits.map(([low, high]) => high - low));
  const [best, worst] = problem.sense > 0 ? ["minimum", "maximum"] : ["maximum", "minimum"];
  const optimal = corners.filter((_, k) => values[k] <= Math.min(...values) + tie);
  /** @type {(point: Vector) => boolean} The cut through a set that goes on makes no corners. */
  const real = (point) => limits.every(([a, b], j) => Math.abs(point[j] - a) < far * (b - a) / 3);
  const marks = corners.map((point, k) => {
    const last = values[k] >= Math.max(...values) - tie, points = real(point) ? [point] : [];
    const [role, name] = optimal.includes(point)
      ? ["minimum", best]
      : last
      ? ["maximum", worst]
      : ["vertex", "vertex"];
    return {
      role,
      name,
      points,
      tips: [`${name} at (${point.map((a) => written(a)).join(", ")})`],
    };
  });
  const face = optimal.length > 1
    ? [{ role: "optimal set", name: "optimal set", points: optimal }]
    : [];
  return [...face, ...marks.filter((mark) => mark.points.length)];
}

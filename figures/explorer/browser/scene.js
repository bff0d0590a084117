/**
 * What the picture shows now. What Python sent and no longer holds gives way to its preview. If it
 * has none it fades; on a saved page, where it would never be mended, it is hidden.
 */

/**
 * @import {Answer, Cells, Matrix, Orbit, Shape, Shown, Start, State} from "./types.js"
 * @import {Session} from "./session.js"
 */
import { clipped, edgesOf, planeOf, previewCorners } from "./polygon.js";
import { previewOrbit } from "./preview.js";
import { holds } from "./session.js";

/** @type {(orbit: Orbit | null | undefined, t: number) => Matrix} A point, if it lasts so long. */
function pointAt(orbit, t) {
  const k = orbit?.t.findIndex((time) => time >= t) ?? -1;
  if (!orbit || k < 1) return orbit?.t[k] === t ? [orbit.points[k]] : [];
  const share = (orbit.t[k] - t) / (orbit.t[k] - orbit.t[k - 1]);
  return [orbit.points[k].map((value, j) => value + share * (orbit.points[k - 1][j] - value))];
}

/** @type {(answer: Answer, state: State, start: Start) => Start} */
function previewed(answer, state, start) {
  const { t, points } = previewOrbit(answer, state, start.click, 1);
  const items = [{ role: "preview", name: "preview", points }];
  if (!state.backward) return { ...start, items, orbit: { t, points } };
  const past = previewOrbit(answer, state, start.click, -1);
  const times = [...past.t.slice(1).reverse().map((time) => -time), ...t];
  const orbit = { t: times, points: [...past.points.slice(1).reverse(), ...points] };
  return { ...start, items: [...items, { role: "past", points: past.points }], orbit };
}

/** The constraints as lines to drag. The standard form's x ≥ 0 cannot move.
 * @type {(answer: Answer, state: State) => Shape[]} */
function handles({ problem }, state) {
  return edgesOf(problem, state).flatMap((edge, number) => {
    const opposite = { normal: edge.normal.map((a) => -a), level: -edge.level };
    const points = clipped([edge, opposite], state.limits, 1.04), grip = `edge ${number}`;
    if (problem.fixed || (problem.standard && edge.k < 2)) return [];
    return { role: "constraint", name: "constraints", points, tips: [edge.tip], grip };
  });
}

/** @type {(shapes: Shape[], opacity: number) => Shape[]} */
function dimmed(shapes, opacity) {
  return opacity ? shapes.map((s) => ({ ...s, opacity: opacity * (s.opacity ?? 1) })) : [];
}

/** All but the map and the curves. In two variables the polygon and its corners have previews.
 * @type {(session: Session, state: State, opacity: (layer: string) => number) => Shape[]} */
function backdrop({ answer, layers }, state, opacity) {
  const { problem } = answer, shapes = handles(answer, state), replaced = ["basins"];
  if (planeOf(problem, state).length) {
    // Clipping is exact and quick, so it also follows a moving window.
    const points = clipped(edgesOf(problem, state), state.limits, 1.04);
    const role = points.length > 2 ? "feasible set" : "flat set";
    const name = points.length ? "feasible set" : "";
    shapes.push({ role: opacity("basins") ? `${role} on a map` : role, name, points });
    replaced.push("feasible set");
    if (Math.min(opacity("optimum"), opacity("equilibria")) < 1) {
      shapes.push(...previewCorners(problem, state));
      replaced.push("optimum", "equilibria");
    }
  }
  const rest = Object.keys(layers).filter((name) => !replaced.includes(name));
  const itemsOf = (/** @type {string} */ name) => /** @type {Shape[]} */ (layers[name].items);
  return [...shapes, ...rest.flatMap((name) => dimmed(itemsOf(name), opacity(name)))];
}

/** The curves, each with its start and its point at the time. The last is the selected one.
 * @type {(starts: Start[], t: number) => Shape[]} */
function curves(starts, t) {
  const shapes = starts.flatMap(({ items = [], place, orbit }, k) => {
    const prefix = k === starts.length - 1 ? "selected " : "";
    const lines = items.map((s, j) =>
      j ? s : { ...s, role: s.role.replace(/^(selected )?/, prefix) }
    );
    const start = { role: "start", name: "start", points: [place], tips: ["a start"] };
    const now = { role: "now", points: t ? pointAt(orbit, t) : [] };
    return [...lines, { ...start, grip: `start ${k}` }, now];
  });
  return [...shapes, { role: "ring", points: pointAt(starts.at(-1)?.orbit, t) }];
}

/** @type {(session: Session) => () => Shown} */
export function sceneOf(session) {
  /** @type {Map<string, Start>} The last frame's previews, by all that they need. */
  let previews = new Map();

  return () => {
    const { answer, layers, local } = session, { problem } = answer;
    // Until Python has answered, the picture stays in the plane that it has.
    const state = holds(["coordinates"], answer.state, local.state) ? local.state : answer.state;
    /** @type {(needs: string[], then?: State) => number} */
    const strength = (needs, then = answer.state) =>
      holds(needs, then, state) ? 1 : session.send ? 0.3 : 0;
    /** @type {(name: string) => number} A layer's switch may have been turned off. */
    function opacity(name) {
      const on = layers[name] && state[name.replace(" ", "_")] !== false;
      return on ? strength(layers[name].needs, layers[name].state) : 0;
    }

    const needs = [...answer.needs, "backward"], earlier = previews;
    previews = new Map();
    const starts = local.starts.map((start) => {
      if (start.items && strength(needs) === 1) return start;
      if (!problem.A || state.method !== "flow" || !start.click.length) {
        return { ...start, items: dimmed(start.items ?? [], strength(needs)) };
      }
      const key = JSON.stringify([start.click, needs.map((name) => state[name])]);
      previews.set(key, start = earlier.get(key) ?? previewed(answer, state, start));
      return start;
    });
    return {
      state,
      shapes: [...curves(starts, state.t), ...backdrop(session, state, opacity)],
      cells: /** @type {Cells | undefined} */ (layers.basins?.items?.[0]),
      opacity: {
        map: opacity("basins"),
        heading: strength(answer.needs),
        charts: strength([...needs, "clicks"], session.detail.state),
      },
      times: starts.at(-1)?.orbit?.t,
    };
  };
}

/**
 * What the portrait shows now. A layer of Python's that no longer holds gives way to its preview.
 * If it has none it fades, or on a saved page, where it will never be mended, it is hidden.
 *
 * @import {Item, Matrix, Orbit, Start, State} from "./types.js"
 * @import {Session} from "./session.js"
 */
import { clipped, edgesOf, planeOf, previewCorners, previewOrbit } from "./preview.js";
import { holds } from "./session.js";

/** @type {(orbit: Orbit | null | undefined, t: number) => Matrix} A point, if it lasts so long. */
function pointAt(orbit, t) {
  const k = orbit?.t.findIndex((time) => time >= t) ?? -1;
  if (!orbit || k < 1) return orbit?.t[k] === t ? [orbit.points[k]] : [];
  const share = (orbit.t[k] - t) / (orbit.t[k] - orbit.t[k - 1]);
  return [orbit.points[k].map((value, j) => value + share * (orbit.points[k - 1][j] - value))];
}

/** @type {(session: Session) => () => {items: Item[], faded: Item[], orbit?: Orbit | null}} */
export function sceneOf(session) {
  /** @type {Map<string, Start>} Previews, by all that they need. */
  let kept = new Map();

  /** @type {(start: Start, state: State, chosen: boolean) => Start} */
  function previewed(start, state, chosen) {
    const { t, points } = previewOrbit(session.answer, state, start.click, 1);
    const role = chosen ? "selected preview" : "preview", name = "preview";
    const items = [{ role, name, points, tips: ["a preview, by the browser"] }];
    if (!state.backward) return { ...start, items, orbit: { t, points } };
    const past = previewOrbit(session.answer, state, start.click, -1);
    const times = [...past.t.slice(1).reverse().map((time) => -time), ...t];
    const orbit = { t: times, points: [...past.points.slice(1).reverse(), ...points] };
    return { ...start, items: [...items, { role: "past", points: past.points }], orbit };
  }

  return () => {
    const { answer, layers } = session, { problem } = answer, { state, starts } = session.local;
    /** @type {Item[][]} */
    const [items, faded] = [[], []], earlier = kept;
    const samePlane = holds(["coordinates"], answer.state, state);
    const polygon = samePlane && planeOf(problem, state).length,
      edges = polygon ? edgesOf(problem, state) : [];
    const good = (/** @type {string} */ name) =>
      layers[name] && holds(layers[name].needs, layers[name].state, state);
    const mapped = state.basins && (session.send || good("basins"));

    /** @type {string[]} */
    const replaced = mapped ? [] : ["basins"];
    if (
      polygon && !(good("feasible set") && mapped && `${state.limits}` === `${answer.state.limits}`)
    ) {
      const points = clipped(edges, state.limits, 1.04),
        role = points.length > 2 ? "feasible set" : "flat set";
      items.push({ role: mapped ? `${role} on a map` : role, name: "feasible set", points });
      replaced.push("feasible set");
    }
    if (polygon && !(good("optimum") && good("equilibria"))) {
      items.push(...previewCorners(problem, state));
      replaced.push("optimum", "equilibria");
    }
    for (const [name, layer] of Object.entries(layers)) {
      const off = state[name.replace(" ", "_")] === false;
      if (!replaced.includes(name) && !off) (good(name) ? items : faded).push(...layer.items ?? []);
    }
    for (const edge of edges.filter(({ setting }) => setting === "b" || !problem.standard)) {
      const opposite = { normal: edge.normal.map((a) => -a), level: -edge.level };
      const points = clipped([edge, opposite], state.limits, 1.04);
      items.push({
        role: "constraint",
        name: "constraints",
        points,
        tips: [edge.tip],
        grip: { edge },
      });
    }

    const needs = [...answer.needs, "coordinates", "backward"],
      current = holds(needs, answer.state, state);
    const canPreview = problem.A && state.method === "flow" && samePlane;
    kept = new Map();
    const orbits = starts.map((start, k) => {
      const chosen = k === starts.length - 1, fresh = current && start.items;
      if (!fresh && canPreview && start.click.length) {
        const key = JSON.stringify([start.click, chosen, needs.map((name) => state[name])]);
        kept.set(key, start = earlier.get(key) ?? previewed(start, state, chosen));
        items.push(...start.items ?? []);
      } else (fresh ? items : faded).push(...start.items ?? []);
      const tips = ["a start: drag it"];
      items.push({ role: "start", name: "start", points: [start.place], tips, grip: { start: k } });
      return start.orbit;
    });
    const moving = state.t ? orbits.flatMap((orbit) => pointAt(orbit, state.t)) : [];
    items.push({ role: "now", points: moving }, {
      role: "ring",
      points: pointAt(orbits.at(-1), state.t),
    });
    return { items, faded: session.send ? faded : [], orbit: orbits.at(-1) };
  };
}

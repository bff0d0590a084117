/**
 * The sliders, menus and switches. They are the browser's own, so they work from the keyboard.
 *
 * @import {Orbit, State, Vector} from "./types.js"
 * @import {Session} from "./session.js"
 * @typedef {(state: State, orbit?: Orbit | null) => void} Sync Brings one control up to date.
 */
import { unique } from "./session.js";

const MAX_SLIDERS = 12; // for each vector; `set` reaches every entry

/** @type {Record<string, [string, number, number]>} Each rate's letter and range. */
const RATES = {
  ...{ alpha: ["α", 0.05, 3], tau: ["τ", 0.05, 3], lam: ["λ", 0.05, 4] },
  ...{ rho: ["ϱ₀", 0.01, 0.99], kappa: ["ϰ", 0.01, 5], omega: ["ω", 0.01, 0.99] },
};

/**
 * Children that are strings become text, so a user's names are never taken for markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {object} properties
 * @param {...(Node | string)} children
 */
export function html(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** @type {(words: string, title: string, onclick: () => void) => HTMLElement} */
export const button = (words, title, onclick) =>
  html("button", { title, ariaLabel: title, onclick }, words);

/**
 * A slider with a box for typed values. `show(value, ends)` widens the range if it must.
 * @type {(name: string, chosen: (value: number, gesture: string) => void) =>
 *   {row: HTMLElement, show: (value: number, ends: Vector, step?: number) => void}}
 */
function slider(name, chosen) {
  let gesture = unique(), held = false, typing = false;
  const range = html("input", { type: "range", ariaLabel: name });
  const box = html("input", { type: "number", step: "any", ariaLabel: `value of ${name}` });
  range.oninput = () => chosen(range.valueAsNumber, gesture);
  range.onchange = () => gesture = unique();
  range.onpointerdown = range.onpointerup = range.onpointercancel = ({ type }) =>
    held = type === "pointerdown";
  box.onchange = () => Number.isFinite(box.valueAsNumber) && chosen(box.valueAsNumber, unique());
  box.oninput = () => typing = true;
  box.onblur = () => typing = false;
  return {
    row: html("div", { className: "bn-slider" }, html("span", { title: name }, name), range, box),
    show(value, [low, high], step = 10 ** Math.floor(Math.log10((high - low) / 150 || 1))) {
      const ends = [
        Math.floor(Math.min(low, value) / step + 1e-9),
        Math.ceil(Math.max(high, value) / step - 1e-9),
      ];
      const [min, max] = ends.map((count) => (count * step).toPrecision(12));
      if (!held) Object.assign(range, { min, max, step, value });
      if (!typing) box.value = `${Number(value.toPrecision(5))}`;
    },
  };
}

/** Costs and duals of like size share a scale about zero. A limit or a variable has its own.
 * @type {(name: string, values: Vector, k: number) => Vector} */
function rangeOf(name, values, k) {
  const largest = Math.max(...values.map(Math.abs)) || 1;
  const own = Math.abs(values[k]) > 1e-12 * largest ? Math.abs(values[k]) : largest;
  const [middle, half] = ["c", "u0"].includes(name)
    ? [0, 2 * Math.min(largest, 10 * own)]
    : [values[k], 1.5 * own];
  return [middle - half, middle + half];
}

/** @type {(session: Session, syncs: Sync[], name: string, words: string) => HTMLElement} */
export function toggle(session, syncs, name, words) {
  const box = html("input", {
    type: "checkbox",
    onchange: () => session.act("set", { [name]: box.checked }),
  });
  syncs.push((state) => box.checked = Boolean(state[name]));
  return html("label", {}, box, words);
}

/** @type {(session: Session, syncs: Sync[]) => HTMLElement} The column beside the picture. */
export function sidePanel(session, syncs) {
  const { problem, methods, state: first } = session.answer, live = Boolean(session.send);
  const set = (/** @type {object} */ changes) => session.act("set", changes);
  /** @type {(words: string, options: () => string[], read: (state: State) => string, choose: (value: string) => void) => HTMLElement} */
  function menu(words, options, read, choose) {
    const select = html("select", { ariaLabel: words, onchange: () => choose(select.value) });
    syncs.push((state) => {
      if (select.length !== options().length) {
        select.replaceChildren(...options().map((a) => new Option(a, a)));
      }
      select.value = read(state);
    });
    return html("div", { className: "bn-slider", hidden: !live }, html("span", {}, words), select);
  }

  const rates = Object.entries(RATES).map(([name, [letter, ...ends]]) => {
    const { row, show } = slider(letter, (value, gesture) => {
      if (value > 0) return session.act("set", { [name]: value }, gesture);
      session.error = `${letter} is ${value}; give a positive number.`;
      session.changed();
    });
    syncs.push((state) => {
      const value = Number(state[name] ?? state.alpha / state.tau);
      row.hidden = !methods[state.method].includes(name);
      show(value, ends, 10 ** Math.min(-2, Math.floor(Math.log10(value))));
    });
    return row;
  });
  const tied = html("input", { type: "checkbox" }), tie = html("label", {}, tied, "λ = α/τ");
  tied.onchange = () =>
    set({ lam: tied.checked ? null : session.local.state.alpha / session.local.state.tau });
  syncs.push((state) => [tied.checked, tie.hidden] = [state.lam === null, rates[2].hidden]);

  const duals = first.u0.map((_, k) => `u${k + 1}`);
  /** @type {["c" | "b" | "held" | "u0", string, string[]][]} */
  const vectors = [["c", "Costs c", problem.names], ["b", "Right sides b", problem.rowNames], [
    "u0",
    "Dual start u₀",
    duals,
  ], ["held", "Held off the plane", problem.names]];
  const groups = vectors.map(([name, title, labels]) => {
    const rows = labels.slice(0, MAX_SLIDERS).map((words, k) => {
      const { row, show } = slider(words, (value, gesture) => {
        session.act("set", { [name]: session.local.state[name].with(k, value) }, gesture);
      });
      let ends = rangeOf(name, first[name], k);
      syncs.push((state) => {
        const value = state[name][k];
        if (value < 2 * ends[0] - ends[1] || value > 2 * ends[1] - ends[0]) {
          ends = rangeOf(name, state[name], k);
        }
        row.hidden = name === "held" && state.coordinates.includes(words);
        show(value, ends);
      });
      return row;
    });
    const extra = name === "u0" && live ? [toggle(session, syncs, "hold_u0", "hold fixed")] : [];
    const group = html(
      "section",
      { ariaLabel: title },
      html("header", {}, html("b", {}, title), ...extra),
      ...rows,
    );
    syncs.push(() => group.hidden = rows.every((row) => row.hidden));
    return group;
  });

  const axes = ["across", "up"].map((words, k) => {
    const names = () => session.answer.problem.coordinates.map(([, , name]) => name);
    return menu(words, names, (state) => state.coordinates[k], (name) => {
      const { coordinates } = session.local.state; // choosing the other axis swaps the two
      set({
        coordinates: name === coordinates[1 - k]
          ? coordinates.toReversed()
          : coordinates.with(k, name),
      });
    });
  });
  const method = menu(
    "method",
    () => Object.keys(methods),
    (state) => state.method,
    (method) => set({ method }),
  );
  return html("aside", {}, method, ...rates, tie, ...groups, html("section", {}, ...axes));
}

/** @type {(session: Session, syncs: Sync[]) => HTMLElement} The time, which plays in ten seconds. */
export function clock(session, syncs) {
  let ends = [0, 0], playing = 0;
  const { row, show } = slider("time", (t) => session.act("time", t, "time"));
  const play = button("▶", "Play", () => {
    const own = playing = playing ? 0 : performance.now(), { t } = session.local.state;
    const from = t >= ends[1] ? ends[0] : t;
    (function tick() {
      const now = Math.min(from + (performance.now() - own) * (ends[1] - ends[0]) / 1e4, ends[1]);
      if (!own || own !== playing) return session.changed();
      session.act("time", now, "time");
      if (now < ends[1] && play.isConnected) requestAnimationFrame(tick);
      else playing = 0;
    })();
  });
  syncs.push((state, orbit) => {
    if (orbit) ends = [orbit.t[0], orbit.t[orbit.t.length - 1]];
    Object.assign(
      play,
      playing ? { textContent: "❚❚", ariaLabel: "Pause" } : { textContent: "▶", ariaLabel: "Play" },
    );
    show(
      Math.min(Math.max(state.t, ends[0]), ends[1]),
      ends,
      state.method === "flow" ? undefined : 1,
    );
  });
  return html("div", { className: "bn-clock" }, play, row);
}

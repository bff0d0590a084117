/**
 * Tie the inputs and buttons that controls.py has written to a session.
 */

/**
 * @import {State, Vector} from "./types.js"
 * @import {Picture} from "./picture.js"
 * @import {Session} from "./session.js"
 */
import { zoom } from "./hand.js";
import { fill } from "./markup.js";
import { unique } from "./session.js";

const PLAY_TIME = 1e4; // milliseconds, for a whole trajectory

/** @type {(root: Element, selector: string) => HTMLInputElement[]} */
export const all = (root, selector) => Array.from(root.querySelectorAll(selector));

/** Returns a function that brings the control up to date. `row` has one input, or a slider's two.
 * @type {(row: HTMLElement, session: Session) => (state: State) => void} */
function attachRow(row, session) {
  const { setting: name = "", entry = "" } = row.dataset, inputs = all(row, "input, select");
  const isRate = Object.values(session.detail.methods).flat().includes(name);
  let gesture = unique(), typing = false, showing = "";

  /** @type {(input: HTMLInputElement) => void} */
  function choose({ type, checked, value: text, valueAsNumber }) {
    const { state } = session.local, old = /** @type {unknown[]} */ (state[name]);
    /** @type {unknown} */
    let value = type === "checkbox" ? checked : type === "select-one" ? text : valueAsNumber;
    if (name === "lam" && type === "checkbox") value = checked ? null : state.alpha / state.tau;
    if (Number.isNaN(value) || (isRate && valueAsNumber <= 0)) {
      session.refusal = `${inputs[0].ariaLabel} needs a ${isRate ? "positive " : ""}number.`;
      return session.changed();
    }
    if (name === "t") return session.act("time", value, "time");
    const swaps = name === "coordinates" && value === old[1 - Number(entry)];
    if (entry) value = swaps ? old.toReversed() : old.with(Number(entry), value);
    session.act("set", { [name]: value }, gesture);
  }

  for (const input of inputs) {
    input.oninput = () => input.type === "number" ? typing = true : choose(input);
    input.onchange = () => { // the end of a drag, or of typing
      if (input.type === "number") choose(input);
      [gesture, typing, showing] = [unique(), false, ""];
    };
  }

  return (state) => {
    const [first, box] = inputs;
    const whole = state[name] ?? state.alpha / state.tau;
    const value = entry ? /** @type {unknown[]} */ (whole)[Number(entry)] : whole;
    const onPlane = name === "held" && state.coordinates.includes(`${first.ariaLabel}`);
    row.hidden = onPlane || (isRate && !session.detail.methods[state.method].includes(name));
    // Writing even the same value would cost a layout, and undo the user's selection.
    const now = `${value} ${state.lam === null} ${first.min} ${first.max}`;
    if (now === showing) return;
    showing = now;
    if (first.type === "checkbox") first.checked = name === "lam" ? state.lam === null : !!value;
    if (first.type === "range" && name !== "t") { // its range grows to hold the value
      first.min = `${Math.min(Number(first.min), Number(value))}`;
      first.max = `${Math.max(Number(first.max), Number(value))}`;
    }
    first.value = `${value}`;
    if (first instanceof HTMLSelectElement && !first.value) {
      first.add(new Option(`${value}`, `${value}`, true, true));
    }
    if (box && !typing) box.value = `${Number(Number(value).toPrecision(5))}`;
  };
}

/** Returns a function that brings all of them up to date, given the selected trajectory's times.
 * @type {(root: HTMLElement, session: Session, picture: Picture) => (times?: Vector) => void} */
export function attachControls(root, session, picture) {
  const rows = all(root, "[data-setting]").map((row) => attachRow(row, session));
  const [time] = all(root, "[data-setting=t] input"), [play] = all(root, "[data-action=play]");
  let playing = 0; // when the last frame of a play was

  function tick() {
    if (!playing || !root.isConnected) return;
    const [first, last] = [Number(time.min), Number(time.max)], now = performance.now();
    const t = Math.min(session.local.state.t + (now - playing) / PLAY_TIME * (last - first), last);
    playing = t < last ? now : 0;
    session.act("time", t, "time");
  }

  /** @type {(action: string) => Promise<void>} */
  async function press(action) {
    if (action === "in" || action === "out") zoom(session, action === "in" ? 0.5 : 2);
    else if (action === "fit" && !session.send) {
      session.act("set", { limits: session.answer.state.limits });
    } else if (action === "png" || action === "svg") {
      const file = { href: await picture.file(action, 3), download: `explorer.${action}` };
      Object.assign(document.createElement("a"), file).click();
    } else if (action === "play") {
      const { t } = session.local.state;
      playing = playing ? 0 : performance.now();
      session.act("time", playing && t >= Number(time.max) ? Number(time.min) : t, "time");
    } else session.act(action);
  }

  for (const button of all(root, "button")) {
    button.onclick = () => press(`${button.dataset.action}`);
  }
  return (times = [0]) => {
    const { state } = session.local, step = state.method === "flow" ? "any" : 1;
    Object.assign(time, { min: times[0], max: times.at(-1), step });
    rows.forEach((update) => update(state));
    tick(); // which asks for the next frame
    fill(play, playing ? "❚❚" : "▶");
    play.ariaLabel = playing ? "Pause" : "Play";
  };
}

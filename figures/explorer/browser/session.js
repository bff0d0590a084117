/**
 * Python's last answer, and what the user has done since.
 *
 * One question is under way at a time. Actions wait for the next one, and of a drag only the newest
 * waits. On a saved page there is nobody to ask, so they wait for ever.
 *
 * @import {Action, Answer, Layer, Receipt, State, Vector} from "./types.js"
 */

/** A name for a question, or for a drag. Two views of one widget must not share any. */
export const unique = () => Math.random().toString(36).slice(2);

/** @type {(needs: string[], then: State, now: State) => boolean} A window moves no curve. */
export function holds(needs, then, now) {
  return needs.every((name) => name === "limits" || `${then[name]}` === `${now[name]}`);
}

export class Session {
  answer = /** @type {Answer} */ ({});
  /** @type {Record<string, Layer & {state: State}>} The newest items of each, and their settings. */
  layers = {};
  /** @type {Action[]} */ sent = [];
  /** @type {Action[]} */ waiting = [];
  /** @type {Action[][]} What undo restores on a saved page, and then what redo does. */ past = [];
  /** @type {Action[][]} */ future = [];
  asked = "";
  error = "";
  more = false;
  #basins = "";

  /**
   * @param {((question: object) => void)?} send
   * @param {() => void} changed
   */
  constructor(send, changed) {
    this.send = send;
    this.changed = changed;
  }

  /** The settings and the starts as the user has left them. */
  get local() {
    let { state, starts } = this.answer;
    for (const { do: kind, value } of [...this.sent, ...this.waiting]) {
      if (kind === "set") state = { ...state, .../** @type {object} */ (value) };
      if (kind === "time") state = { ...state, t: Number(value) };
      if (kind === "clear") starts = [];
      if (kind === "select") {
        starts = [...starts.toSpliced(Number(value), 1), starts[Number(value)]];
      }
      if (kind === "launch" || kind === "move") {
        const place = /** @type {Vector} */ (value),
          moved = kind === "move" ? starts.slice(-1) : [];
        const click = new Map(moved[0]?.click);
        state.coordinates.forEach((name, k) => click.set(name, place[k]));
        starts = [...starts.slice(0, starts.length - moved.length), { click: [...click], place }];
      }
    }
    return {
      state: /** @type {State} */ ({ ...state, clicks: starts.map((s) => s.click) }),
      starts,
    };
  }

  /** @type {(kind: string, value?: unknown, gesture?: string?) => void} */
  act(kind, value = null, gesture = null) {
    const before = this.waiting,
      same = (/** @type {Action} */ a) => gesture && a.gesture === gesture;
    if (!this.send && (kind === "undo" || kind === "redo")) {
      const [from, to] = kind === "undo" ? [this.past, this.future] : [this.future, this.past];
      if (from.length) to.push(before);
      this.waiting = from.pop() ?? before;
    } else {
      const step = !before.some(same) && !["time", "window"].includes(`${gesture}`) &&
        kind !== "select";
      if (!this.send && step) [this.past, this.future] = [[...this.past, before], []];
      const others = before.filter((action) => !(same(action) && action.do === kind));
      this.waiting = !this.send && kind === "reset"
        ? []
        : [...others, { do: kind, value, gesture }];
    }
    this.error = "";
    this.#ask();
  }

  /** @type {(answer: string, basins: string, receipt?: Receipt) => void} Both are JSON. */
  take(answer, basins, receipt) {
    const { state, layers } = this.answer = JSON.parse(answer), old = this.layers;
    // Parsing the map again would have it painted again.
    layers.basins = basins === this.#basins && old.basins
      ? old.basins
      : { ...JSON.parse(basins), state };
    [this.layers, this.#basins] = [{}, basins];
    for (const [name, layer] of Object.entries(layers)) {
      const stays = old[name] && holds(["coordinates"], old[name].state, state);
      if (layer.items) this.layers[name] = { state, ...layer };
      else if (stays) this.layers[name] = old[name];
    }
    if (receipt?.id === this.asked) [this.asked, this.sent] = ["", []];
    [this.error, this.more] = [receipt?.error ?? "", receipt?.more ?? false];
    this.#ask();
  }

  #ask() {
    if (this.send && !this.asked && (this.waiting.length || this.more)) {
      [this.asked, this.sent, this.waiting] = [unique(), this.waiting, []];
      this.send({ id: this.asked, actions: this.sent });
    }
    this.changed();
  }
}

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

/** Whether what was made for one state is true of another. A new window moves no curve.
 * @type {(needs: string[], then: State, now: State) => boolean} */
export function holds(needs, then, now) {
  return needs.every((name) => name === "limits" || `${then[name]}` === `${now[name]}`);
}

export class Session {
  answer = /** @type {Answer} */ ({});
  /** @type {Record<string, Layer & {state: State}>} The newest items of each, and their state. */
  layers = {};
  /** @type {Action[]} Those of the question that is under way. */
  sent = [];
  /** @type {Action[]} */
  waiting = [];
  asked = "";
  /** Why the last input was not sent, and what went wrong in Python. */
  refusal = "";
  error = "";
  #more = false;
  #basins = { text: "", layer: {} };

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
        const place = /** @type {Vector} */ (value);
        const click = new Map(kind === "move" ? starts.at(-1)?.click : []);
        state.coordinates.forEach((name, k) => click.set(name, place[k]));
        starts = [...kind === "move" ? starts.slice(0, -1) : starts, { click: [...click], place }];
      }
    }
    state = { ...state, clicks: starts.map((start) => start.click) };
    return { state, starts };
  }

  /** Actions in a row that share a gesture are one step to undo.
   * @type {(kind: string, value?: unknown, gesture?: string?) => void} */
  act(kind, value = null, gesture = null) {
    const others = this.waiting.filter((a) => !(gesture && a.gesture === gesture && a.do === kind));
    this.waiting = kind === "reset" && !this.send ? [] : [...others, { do: kind, value, gesture }];
    this.refusal = this.error = "";
    this.#ask();
  }

  /** @type {(answer: string, basins: string, receipt?: Receipt) => void} Both are JSON. */
  take(answer, basins, receipt) {
    const { state, layers } = this.answer = JSON.parse(answer), old = this.layers;
    // Parsing the same map again would have it painted again.
    if (basins !== this.#basins.text) this.#basins = { text: basins, layer: JSON.parse(basins) };
    layers.basins = this.#basins.layer;
    this.layers = {};
    for (const [name, layer] of Object.entries(layers)) {
      const samePlane = old[name] && holds(["coordinates"], old[name].state, state);
      if (layer.items) this.layers[name] = { state, ...layer };
      else if (samePlane) this.layers[name] = old[name];
    }
    if (receipt?.id === this.asked) [this.asked, this.sent] = ["", []];
    this.error = receipt?.error ?? "";
    this.#more = receipt?.more ?? false;
    this.#ask();
  }

  #ask() {
    if (this.send && !this.asked && (this.waiting.length || this.#more)) {
      [this.asked, this.sent, this.waiting] = [unique(), this.waiting, []];
      this.send({ id: this.asked, actions: this.sent });
    }
    this.changed();
  }
}

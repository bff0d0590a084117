/**
 * Python's last answer, and what the user has done since.
 *
 * One question is under way at a time. Actions wait for the next one, and of a drag only the newest
 * waits. On a saved page there is nobody to ask, so they wait for ever.
 */

/**
 * @import {Action, Answer, Detail, Layer, Receipt, State, Vector} from "./types.js"
 */

/** Milliseconds: from an answer to the next question of a drag, unless the hand pauses so long. */
const BETWEEN = 400, PAUSE = 60;

/** A name for a question, or for a drag. Two views of one widget must not share any. */
export const unique = () => Math.random().toString(36).slice(2);

/** Whether what was made for one state is true of another. A new window moves no curve.
 * @type {(needs: string[], then: State, now: State) => boolean} */
export function holds(needs, then, now) {
  return needs.every((name) => name === "limits" || `${then[name]}` === `${now[name]}`);
}

export class Session {
  answer = /** @type {Answer} */ ({});
  detail = /** @type {Detail} */ ({});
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
  #answered = 0;
  #timer = 0;
  #detail = ""; // as text, since parsing the same again would have it painted again

  /**
   * @param {((question: object) => void)?} send
   * @param {() => void} changed
   */
  constructor(send, changed) {
    this.send = send;
    this.changed = changed;
  }

  /** Whether Python has yet to answer something that the user did. */
  get behind() {
    return Boolean(this.send && this.sent.length + this.waiting.length);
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

  /** @type {(answer: string, detail: string, receipt?: Receipt) => void} Both are JSON. */
  take(answer, detail, receipt) {
    const { state, layers } = this.answer = JSON.parse(answer), old = this.layers;
    if (detail !== this.#detail) this.detail = JSON.parse(this.#detail = detail);
    layers.basins = { ...this.detail.basins, state: this.detail.state };
    this.layers = {};
    for (const name in layers) {
      // Until a layer has come the last one stays, if it is of this plane.
      const layer = layers[name].items ? { state, ...layers[name] } : old[name];
      if (layer && holds(["coordinates"], layer.state, state)) this.layers[name] = layer;
    }
    if (receipt?.id === this.asked) [this.asked, this.sent] = ["", []];
    this.error = receipt?.error ?? "";
    this.#answered = Date.now();
    this.#more = receipt?.more ?? false;
    this.#ask();
  }

  /** Where a preview stands in, answers can be rare, which leaves the browser the processor. */
  #ask(paused = false) {
    const previewed = this.answer.problem.A && this.answer.state.method === "flow";
    const dragging = previewed && !paused && this.waiting.at(-1)?.gesture;
    const rest = dragging === "time" ? BETWEEN / 4 : dragging ? BETWEEN : 0;
    clearTimeout(this.#timer);
    if (this.send && !this.asked && (this.waiting.length || this.#more)) {
      if (Date.now() < this.#answered + rest) {
        this.#timer = setTimeout(() => this.#ask(true), PAUSE);
      } else {
        [this.asked, this.sent, this.waiting] = [unique(), this.waiting, []];
        this.send({ id: this.asked, actions: this.sent });
      }
    }
    this.changed();
  }
}

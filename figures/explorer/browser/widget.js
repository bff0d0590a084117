/**
 * The explorer put together, in a notebook or on a saved page.
 */

/**
 * @import {Receipt} from "./types.js"
 * @typedef {{get(name: "answer" | "detail"): string, get(name: "receipt"): Receipt,
 *   send(question: object): void, on(event: string, listener: () => void): void,
 *   off(event: string, listener: () => void): void}} Model The part of anywidget's that is used.
 */
import { all, attachControls } from "./controls.js";
import { attachHand } from "./hand.js";
import { fill, tags } from "./markup.js";
import { basinAt } from "./paint.js";
import { Picture } from "./picture.js";
import { sceneOf } from "./scene.js";
import { Session } from "./session.js";

const PREVIEWS = "Curves that you move are previews by your browser, which names no fate.";
const STILL_AFTER = 1000; // milliseconds of rest, after which the notebook's picture is renewed

/**
 * @param {HTMLElement} parent
 * @param {((question: object) => void)?} send Null on a saved page.
 * @param {Parameters<Session["take"]>} first What Python has said so far.
 */
export function mount(parent, send, ...first) {
  let frame = 0, resting = 0, size = [0, 0];
  const session = new Session(send, () => frame ||= requestAnimationFrame(draw));
  session.take(...first);
  const root = parent.appendChild(document.createElement("div"));
  Object.assign(root, { className: "barrier-newton", innerHTML: session.detail.controls });
  root.onkeydown = (event) => event.stopPropagation(); // or JupyterLab takes the arrows and Enter
  const [area, tip] = all(root, ".bn-picture, [role=tooltip]");
  const [error, words, table] = all(root, "[role=status] > span, details > div");
  const picture = new Picture(/** @type {SVGSVGElement} */ (area.firstElementChild));
  const scene = sceneOf(session), update = attachControls(root, session, picture);
  let shown = scene();
  const movable = Boolean(root.querySelector("aside")), caveat = movable && !send ? PREVIEWS : "";

  attachHand(session, picture, movable, (said, point, [x, y]) => {
    said ??= point && shown.cells && shown.opacity.map === 1 ? basinAt(shown.cells, point) : "";
    // An equilibrium's tip ends in an open line, for the present method's spectrum.
    const spectrum = shown.opacity.heading === 1 ? session.answer.spectrum : "";
    tip.textContent = said.endsWith("\n") ? said + spectrum : said;
    tip.hidden = !said;
    tip.style.translate = `${x + 14}px ${y + 14}px`;
  });

  function draw() {
    frame = 0;
    if (!size[0]) return; // out of sight
    picture.draw(session, shown = scene(), size);
    update(shown.times);
    fill(error, tags`${session.refusal || session.error}`);
    fill(words, tags`${shown.opacity.charts ? session.answer.status : ""} ${caveat}`);
    words.style.opacity = session.behind ? "0.6" : "";
    fill(table, shown.opacity.heading ? session.detail.table : ""); // Python has escaped the names in it
    const busy = session.behind || Boolean(session.asked);
    root.ariaBusy = `${busy}`;
    clearTimeout(resting);
    if (send && !busy) resting = setTimeout(sendStill, STILL_AFTER);
  }

  async function sendStill() {
    if (area.offsetWidth) send?.({ still: (await picture.file("png")).split(",")[1] });
  }

  new ResizeObserver(([{ contentRect }]) => {
    size = [contentRect.width, contentRect.height];
    session.changed();
  }).observe(area);
  return session;
}

export default {
  /** @param {{model: Model, el: HTMLElement}} widget */
  render({ model, el }) {
    /** @type {() => Parameters<Session["take"]>} */
    const newest = () => [model.get("answer"), model.get("detail"), model.get("receipt")];
    const session = mount(el, (question) => model.send(question), ...newest());
    const take = () => session.take(...newest());
    model.on("change:receipt", take);
    return () => model.off("change:receipt", take);
  },
};

/**
 * The explorer put together, in a notebook or on a saved page.
 *
 * @import {Receipt} from "./types.js"
 * @import {Sync} from "./controls.js"
 * @typedef {{get(name: "answer" | "basins"): string, get(name: "receipt"): Receipt,
 *   send(question: object): void, on(event: string, listener: () => void): void,
 *   off(event: string, listener: () => void): void}} Model The part of anywidget's that is used.
 */
import { button, clock, html, sidePanel, toggle } from "./controls.js";
import { attachHand, zoom } from "./hand.js";
import { Picture } from "./picture.js";
import { sceneOf } from "./scene.js";
import { holds, Session } from "./session.js";

const PREVIEWS = "Curves that you move are previews by your browser, which names no fate.";
const STILL_AFTER = 1000; // milliseconds of rest, after which the notebook's picture is renewed

/** @type {(session: Session, picture: Picture, syncs: Sync[], movable: boolean) => HTMLElement} */
function toolbar(session, picture, syncs, movable) {
  const fit = () =>
    session.send
      ? session.act("fit")
      : session.act("set", { limits: session.answer.state.limits }, "window");
  const steps = ["Undo", "Redo", "Reset", "Clear"].map((name) =>
    button(name, name, () => session.act(name.toLowerCase()))
  );
  const files = ["png", "svg"].map((kind) =>
    button(kind.toUpperCase(), `Download as ${kind.toUpperCase()}`, async () => {
      html("a", { href: await picture.file(kind, 3), download: `explorer.${kind}` }).click();
    })
  );
  const layers = session.send
    ? ["basins", "field", "central_path", "backward"]
    : movable
    ? ["backward"]
    : [];
  const switches = layers.map((name) => toggle(session, syncs, name, name.replace("_", " ")));
  const lenses = [
    button("+", "Zoom in", () => zoom(session, 0.5)),
    button("−", "Zoom out", () => zoom(session, 2)),
  ];
  return html(
    "nav",
    {},
    ...movable ? steps : [],
    button("⌂", "Fit the window", fit),
    ...lenses,
    ...switches,
    ...files,
  );
}

/** @type {(parent: HTMLElement, send: ((question: object) => void)?) => Session} */
export function mount(parent, send) {
  const root = html("div", { className: "barrier-newton" }), picture = new Picture();
  const tip = html("div", { role: "tooltip", hidden: true }), table = html("table");
  const area = html("div", { className: "bn-picture" }, picture.node, tip);
  const [error, words] = [html("span", { role: "alert" }), html("span")];
  const listing = html("details", {}, html("summary", {}, "Equilibria"), table);
  const session = new Session(send, () => frame ||= requestAnimationFrame(draw));
  const scene = sceneOf(session), /** @type {Sync[]} */ syncs = [];
  let frame = 0, resting = 0, listed = "", size = [0, 0];

  function build() {
    const { problem, state } = session.answer;
    const movable = Boolean(send || (problem.A && state.method === "flow"));
    const status = html(
      "div",
      { role: "status", className: "barrier-newton-status" },
      error,
      " ",
      words,
    );
    const main = html(
      "div",
      {},
      toolbar(session, picture, syncs, movable),
      area,
      clock(session, syncs),
      status,
    );
    root.append(...movable ? [sidePanel(session, syncs)] : [], main, listing);
    attachHand(session, picture, area, tip, movable);
  }

  function draw() {
    frame = 0;
    if (!root.firstChild) build();
    if (!size[0]) return; // out of sight
    const { state } = session.local, { answer } = session, { items, faded, orbit } = scene();
    picture.draw(session, state, items, faded, size);
    for (const sync of syncs) sync(state, orbit);
    const current = holds([...answer.needs, "clicks"], answer.state, state);
    error.textContent = session.error;
    words.textContent = send ? answer.status : `${current ? answer.status : ""} ${PREVIEWS}`;
    words.style.opacity = send && !current ? "0.6" : "";
    listing.hidden = !answer.table.length || !(send || current);
    if (listing.open && listed !== (listed = JSON.stringify(answer.table))) {
      const rows = answer.table.map((row, k) =>
        html("tr", {}, ...row.map((cell) => html(k ? "td" : "th", {}, cell)))
      );
      table.replaceChildren(...rows);
    }
    root.ariaBusy = `${Boolean(session.asked)}`;
    clearTimeout(resting);
    if (send && !session.asked) resting = setTimeout(sendStill, STILL_AFTER);
  }

  async function sendStill() {
    if (size[0] && root.isConnected) send?.({ still: (await picture.file("png")).split(",")[1] });
  }

  listing.ontoggle = session.changed;
  root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab would take the keys for its commands
  new ResizeObserver(([{ contentRect }]) => {
    size = [contentRect.width, contentRect.height];
    if (root.firstChild) session.changed();
  }).observe(area);
  parent.append(root);
  return session;
}

export default {
  /** @param {{model: Model, el: HTMLElement}} widget */
  render({ model, el }) {
    const session = mount(el, (question) => model.send(question));
    const take = () => session.take(model.get("answer"), model.get("basins"), model.get("receipt"));
    model.on("change:receipt", take);
    take();
    return () => model.off("change:receipt", take);
  },
};

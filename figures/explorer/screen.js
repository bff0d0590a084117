// The browser's half of screen.py. Places are fractions of the canvas, from its lower left corner.

const AHEAD = 2; // reports on their way: one is drawn while the next travels
const PLAY_MS = 10000;

// Sends what the user does. Of moves that have to wait, only the newest is sent.
function reporter(model) {
  let sent = 0, answered = 0, waiting = null;
  const from = Math.random(); // a model may have several views
  function flush(force) {
    if (waiting && (force || sent - answered < AHEAD)) {
      model.send({ ...waiting, receipt: [from, ++sent] });
      waiting = null;
    }
  }
  return {
    newest(message) {
      if (waiting?.kind != message.kind) flush(waiting?.kind != "hover");
      else if (message.turn) message.turn += waiting.turn;
      waiting = message;
      flush();
    },
    always(message) {
      flush(true);
      waiting = message;
      flush(true);
    },
    answered([to, number]) {
      if (to == from) answered = Math.max(answered, number);
      flush();
    },
  };
}

function point(canvas, report) {
  let held = false;
  const place = (event) => [
    event.offsetX / canvas.clientWidth,
    1 - event.offsetY / canvas.clientHeight,
  ];
  canvas.onpointerdown = (event) => {
    if (event.button != 0) return;
    event.preventDefault(); // or Shift would select cells
    canvas.setPointerCapture(event.pointerId);
    held = true;
    report.always({ kind: event.shiftKey ? "pan" : "press", place: place(event) });
  };
  canvas.onpointermove = (event) =>
    report.newest({ kind: held ? "move" : "hover", place: place(event) });
  canvas.onlostpointercapture = () => {
    held = false;
    report.always({ kind: "release" });
  };
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the page scrolls
    event.preventDefault();
    const turn = Math.max(-30, Math.min(event.deltaY, 30)) / 100;
    report.newest({ kind: "wheel", place: place(event), turn });
  };
}

// Returns the function that shows the kernel's clock.
function wind(clock, model, report) {
  const [play, label, range, readout] = clock.children;
  let playing = 0;
  const read = () => (readout.textContent = +range.valueAsNumber.toPrecision(3));
  function tell() {
    read();
    report.newest({ kind: "time", t: range.valueAsNumber });
  }
  function pause() {
    clearInterval(playing);
    [playing, play.textContent, play.ariaLabel] = [0, "▶", "Play"];
  }
  range.oninput = () => (pause(), tell());
  play.onclick = () => {
    if (playing) return pause();
    const [first, last] = [+range.min, +range.max];
    const begun = Date.now() - PLAY_MS * (((range.value - first) / (last - first)) % 0.999);
    [play.textContent, play.ariaLabel] = ["❚❚", "Pause"];
    playing = setInterval(() => {
      const before = range.value, share = (Date.now() - begun) / PLAY_MS;
      range.value = first + share * (last - first);
      if (range.value != before) tell();
      if (share >= 1) pause();
    }, 30);
  };
  pause();
  return () => {
    const { name, first, last, t } = model.get("clock");
    [range.min, range.max, range.step] = [first, last, name == "k" ? 1 : "any"];
    range.disabled = play.disabled = first == last;
    label.textContent = name;
    if (!playing && !range.matches(":active")) range.value = t;
    read();
  };
}

function render({ model, el }) {
  const [width, height] = model.get("size");
  el.innerHTML = `
    <canvas style="display: block; width: ${width}px; height: ${height}px; touch-action: none"></canvas>
    <div style="display: flex; gap: 8px; align-items: center; height: 26px; contain: strict">
      <button class="jupyter-button" style="width: 40px; padding: 0"></button>
      <i></i>
      <input type="range" aria-label="time" style="flex: 1">
      <span style="width: 56px; font-size: 12px"></span>
    </div>`;
  const [canvas, clock] = el.children;
  const context = canvas.getContext("bitmaprenderer"), report = reporter(model);
  const showClock = wind(clock, model, report);
  point(canvas, report);

  let received = 0, shown = 0;
  async function receive({ receipt, cursor }, [frame] = []) {
    if (receipt) report.answered(receipt);
    if (cursor) canvas.style.cursor = cursor;
    if (!frame) return;
    const number = ++received;
    const picture = await createImageBitmap(new Blob([frame]));
    if (number < shown) return; // a later frame was quicker to decode
    shown = number;
    context.transferFromImageBitmap(picture);
  }
  model.on("msg:custom", receive);
  model.on("change:clock", showClock);
  showClock();
  report.always({ kind: "seen", ratio: devicePixelRatio });
  return () => {
    model.off("msg:custom", receive);
    model.off("change:clock", showClock);
  };
}

export default { render };

/** The browser's modules that need no page. test_preview.py runs this with `deno test`. */
import assert from "node:assert/strict";

import { dot, integrate } from "../../../figures/explorer/browser/flow.js";
import { tags, written } from "../../../figures/explorer/browser/markup.js";
import { clipped } from "../../../figures/explorer/browser/polygon.js";
import { Session } from "../../../figures/explorer/browser/session.js";
import references from "../../data/trajectories.json" with { type: "json" };

Deno.test("the preview meets the exact trajectories", () => {
  let compared = 0;
  for (const { A, b, c, alpha, tau, lam, x0, u0, v0, states } of references) {
    const paper = c.map((cost, j) => cost - dot(u0, A.map((row) => row[j]))), v = v0 ?? paper;
    const r = A.map((row, i) => dot(row, x0) - b[i]), q = v.map((value, j) => value - paper[j]);
    const { t, points } = integrate({ A, alpha, tau, lam, x: x0, v, u: u0, r, q }, (z) => z);
    const size = Math.max(...x0.map(Math.abs), ...states.at(-1).x.map(Math.abs));
    states.forEach(({ t: time, x: exact }) => {
      const k = time > t.at(-1) ? t.length - 1 : Math.max(t.findIndex((at) => at >= time), 1);
      const share = Math.max((t[k] - time) / (t[k] - t[k - 1]), 0);
      exact.forEach((value, j) => {
        const found = points[k][j] + share * (points[k - 1][j] - points[k][j]);
        assert.ok(Math.abs(found - value) < size / 1000, `${found} for ${value} at t = ${time}`);
      });
      compared++;
    });
  }
  assert.equal(compared, 40);
});

Deno.test("the preview stops at the fold of the closed form", () => {
  const start = { x: [-1, 1], v: [1, 4], u: [-3], r: [-1], q: [0, 0] };
  const { t, points } = integrate({ A: [[1, 1]], alpha: 1, tau: 1, lam: 1, ...start }, (z) => z);
  assert.ok(Math.abs(t.at(-1) - Math.log(4 / 3)) < 1e-5);
  assert.ok(Math.hypot(points.at(-1)[0] + 0.25, points.at(-1)[1] - 0.5) < 1e-3);
});

Deno.test("clipping keeps a flat set, and leaves nothing of an empty one", () => {
  const limits = [[0, 1], [0, 1]], below = { normal: [0.1, 0.3], level: 0.1 };
  const above = (level) => ({ normal: [-0.1, -0.3], level });
  const ends = clipped([below, above(-0.1)], limits, 1).map((p) => p.map((a) => a.toFixed(9)));
  assert.deepEqual(ends, [["1.000000000", "0.000000000"], ["0.000000000", "0.333333333"]]);
  assert.deepEqual(clipped([below, above(-0.2)], limits, 1), []);
});

Deno.test("one question is under way at a time, and only the newest of a drag waits", () => {
  const asked = [], session = new Session((question) => asked.push(question), () => {});
  const answer = (alpha) =>
    JSON.stringify({ state: { alpha }, problem: {}, starts: [], layers: {} });
  session.take(answer(1), '{"basins": {}}', { id: "", more: false });
  for (const alpha of [2, 3, 4]) session.act("set", { alpha }, "a drag");
  assert.equal(asked.length, 1);
  session.take(answer(2), '{"basins": {}}', { id: asked[0].id, more: true });
  assert.equal(session.local.state.alpha, 4);
  assert.deepEqual(asked[1].actions.map((action) => action.value), [{ alpha: 4 }]);
  session.take(answer(4), '{"basins": {}}', { id: asked[1].id, more: true });
  assert.deepEqual(asked[2].actions, []); // at rest it asks for detail
  session.take(answer(4), '{"basins": {}}', { id: asked[2].id, more: false });
  assert.equal(asked.length, 3);
});

Deno.test("values stay text, and numbers are easy to read", () => {
  assert.equal(
    `${tags`<g>${[tags`<a/>`, '<b c="&">']}</g>`}`,
    "<g><a/> &#60;b c=&#34;&#38;&#34;&#62;</g>",
  );
  assert.deepEqual([2e4, -0.5, 3e-9, -0].map((a) => written(a)), ["20,000", "−0.5", "3e−9", "0"]);
});

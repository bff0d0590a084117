/** For test_preview.py: read an answer and a later state, and write each click's preview. */
import { previewOrbit } from "../../../figures/explorer/browser/preview.js";

const [answer, later] = await new Response(Deno.stdin.readable).json();
const ways = later.backward ? [1, -1] : [1];
const orbits = ways.map((way) => later.clicks.map((c) => previewOrbit(answer, later, c, way)));
console.log(JSON.stringify(orbits.flat().map((orbit) => orbit.points)));

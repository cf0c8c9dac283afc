// Evidence against its level, on a logarithmic scale: a mark under the line is a discovery.
import { add, changed, count, small } from "./dom.js";

const [LOWEST_DECADE, HIGHEST_DECADE] = [-12, 4];

// Draws the scale for `values`. Returns `x`, which takes 0 to 1, and `y`.
function frame(svg, values, firstLabel, lastLabel) {
  const { width, height } = svg.viewBox.baseVal;
  const [left, right, top, bottom] = [52, width - 10, 12, height - 26];
  const decades = values.filter((value) => value !== null).map(Math.log10);
  const floor = Math.max(LOWEST_DECADE, Math.min(-2, Math.floor(Math.min(...decades))));
  const ceiling = Math.min(HIGHEST_DECADE, Math.max(0, Math.ceil(Math.max(...decades))));
  const y = (value) => {
    const decade = Math.min(ceiling, Math.max(floor, Math.log10(value)));
    return top + ((ceiling - decade) / (ceiling - floor)) * (bottom - top);
  };
  const step = ceiling - floor > 8 ? 2 : 1;
  for (let decade = ceiling - (ceiling % step); decade >= floor; decade -= step) {
    const at = y(10 ** decade);
    const bound = { [LOWEST_DECADE]: "≤", [HIGHEST_DECADE]: "≥" }[decade] ?? "";
    const label = bound + (decade ? `1e${decade}` : "1");
    add(svg, "line", { x1: left, x2: right, y1: at, y2: at });
    add(svg, "text", { x: left - 6, y: at + 4, "text-anchor": "end" }, label);
  }
  add(svg, "text", { x: left, y: bottom + 20 }, firstLabel);
  add(svg, "text", { x: right, y: bottom + 20, "text-anchor": "end" }, lastLabel);
  return { x: (share) => left + share * (right - left), y };
}

// A point has a `value` (null if it has none), a `level`, `discovery` and a `note`.
function plot(svg, points, [firstLabel, lastLabel], joined) {
  if (!changed(svg, points)) return;
  svg.replaceChildren();
  if (!points.length) return;
  const { x, y } = frame(svg, points.flatMap((p) => [p.value, p.level]), firstLabel, lastLabel);
  const at = (n, within = 0.5) => x((n + within) / points.length);
  const steps = points.map((p, n) => `${at(n, 0)},${y(p.level)} ${at(n, 1)},${y(p.level)}`);
  add(svg, "polyline", { class: "level", points: steps.join(" ") });
  if (joined) {
    const path = points.map((p, n) => (p.value === null ? "" : `${at(n)},${y(p.value)}`));
    add(svg, "polyline", { class: "path", points: path.join(" ") });
  }
  points.forEach((point, n) => {
    const [cx, cy] = [at(n), y(point.value ?? Infinity)];
    const mark = point.discovery
      ? add(svg, "path", { class: "discovery", d: `M${cx},${cy - 6}l6,6 -6,6 -6,-6z` })
      : add(svg, "circle", { class: point.value === null ? "unscored" : "test", cx, cy, r: 3 });
    add(mark, "title", {}, `${point.note}, level ${small(point.level)}`);
  });
}

export function plotTests(svg, tests) {
  const points = tests.map((test) => {
    const [what, value] = "score" in test ? ["score", test.score] : ["p", test.p_value];
    const note = `${test.id ?? ""} (test ${count(test.index)}): ${what} ${small(value) || "none"}`;
    return { value, level: test.level, discovery: test.discovery, note: note.trim() };
  });
  const ends = [tests[0], tests.at(-1)].map((test) => test && `test ${count(test.index)}`);
  plot(svg, points, ends, false);
}

export function plotLooks(svg, { trail, looks, time }) {
  const first = looks - trail.length + 1;
  const points = trail.map(({ clock, score, level }, n) => ({
    value: score,
    level,
    discovery: time !== undefined && n === trail.length - 1,
    note: `look ${count(first + n)}, clock ${small(clock)}: score ${small(score) || "none"}`,
  }));
  plot(svg, points, [`look ${count(first)}`, `look ${count(looks)}`], true);
}

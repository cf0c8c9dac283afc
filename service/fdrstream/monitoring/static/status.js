// Users' text enters the page through textContent alone.
const REFRESH_MS = 2000;
const ROWS = 50;
const SMALLEST_DECADE = -12;
const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en-US");
const small = (x) => (x > 0 && x < 1e-4 ? x.toExponential(2) : x.toPrecision(3));
const selected = () => new URLSearchParams(location.hash.slice(1)).get("stream");

function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function showHealth(fault) {
  byId("health").textContent = fault ?? "ready";
  byId("health").className = fault ? "" : "ready";
}

function showTable({ instance, total, streams }) {
  showHealth(instance.not_ready);
  byId("facts").textContent = [
    `group ${instance.group}`,
    `partitions ${instance.partitions.join(", ") || "none"}`,
    `${count(instance.streams)} streams`,
    `lag ${count(instance.lag)}`,
  ].join(" · ");
  byId("shown").textContent = `showing ${streams.length} of ${count(total)}`;
  const body = byId("streams");
  const focused = body.contains(document.activeElement) && document.activeElement.textContent;
  body.replaceChildren();
  for (const stream of streams) {
    const row = add(body, "tr", stream.stream === selected() ? { class: "selected" } : {});
    const href = "#" + new URLSearchParams({ stream: stream.stream });
    const link = add(add(row, "td"), "a", { href }, stream.stream);
    if (stream.stream === focused) link.focus({ preventScroll: true });
    const policy = `${stream.procedure}, alpha ${stream.alpha}`;
    const cells = [policy, count(stream.tests), count(stream.discoveries), small(stream.next_level)];
    for (const text of cells) add(row, "td", {}, text);
  }
}

function plot(tests) {
  const svg = byId("plot");
  svg.replaceChildren();
  svg.style.display = tests.length ? "" : "none";
  if (!tests.length) return;
  const [left, right, top, bottom] = [50, 945, 10, 260];
  const lowest = Math.min(...tests.flatMap((test) => [test.p_value, test.level]));
  const floor = Math.min(-2, Math.max(SMALLEST_DECADE, Math.floor(Math.log10(lowest))));
  const [first, last] = [tests[0].index, tests.at(-1).index];
  const x = (index) => left + ((index - first + 0.5) / (last - first + 1)) * (right - left);
  const y = (p) => top + (Math.min(0, Math.max(floor, Math.log10(p))) / floor) * (bottom - top);
  for (let decade = 0; decade >= floor; decade -= floor < -7 ? 2 : 1) {
    const at = y(10 ** decade);
    const label = (decade === SMALLEST_DECADE ? "≤" : "") + (decade ? `1e${decade}` : "1");
    add(svg, "line", { x1: left, x2: right, y1: at, y2: at });
    add(svg, "text", { x: left - 6, y: at + 4, "text-anchor": "end" }, label);
  }
  add(svg, "text", { x: left, y: bottom + 22 }, `test ${count(first)}`);
  add(svg, "text", { x: right, y: bottom + 22, "text-anchor": "end" }, `test ${count(last)}`);
  const steps = tests.map((t) => `${x(t.index - 0.5)},${y(t.level)} ${x(t.index + 0.5)},${y(t.level)}`);
  add(svg, "polyline", { class: "level", points: steps.join(" ") });
  for (const test of tests) {
    const [cx, cy] = [x(test.index), y(test.p_value)];
    const mark = test.discovery
      ? add(svg, "path", { class: "discovery", d: `M${cx},${cy - 6}l6,6 -6,6 -6,-6z` })
      : add(svg, "circle", { class: "test", cx, cy, r: 2.5 });
    add(mark, "title", {}, `test ${test.index}: p ${small(test.p_value)}, level ${small(test.level)}`);
  }
}

function showStream(name, stream) {
  byId("detail").hidden = name === null;
  byId("name").textContent = name;
  byId("legend").hidden = !stream?.recent;
  plot(stream?.recent ?? []);
  byId("policy").textContent = stream?.error ?? "";
  if (!stream?.recent) return;
  const { sequence, procedure, ...numbers } = stream.policy;
  const parts = [procedure, ...Object.entries(numbers).map(([key, n]) => `${key} ${+n.toPrecision(6)}`)];
  if (sequence) parts.push(`sequence ${Object.values(sequence).join(" ")}`);
  byId("policy").textContent = [...parts, `estimated FDP ${small(stream.estimated_fdp)}`].join(" · ");
  byId("history").textContent = `the last ${stream.recent.length} tests that this instance decided`;
}

let newest = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  const mine = ++newest;
  const name = selected();
  const get = async (path, query) => {
    const url = `${path}?${new URLSearchParams(query)}`;
    return (await fetch(url, { signal: AbortSignal.timeout(10000) })).json();
  };
  try {
    const [table, stream] = await Promise.all([
      get("streams", { q: byId("search").value, limit: ROWS }),
      name === null ? null : get("streams/", { name }),
    ]);
    if (mine !== newest) return;
    if (table.streams) showTable(table);
    showStream(name, stream);
  } catch {
    if (mine !== newest) return;
    showHealth("not answering");
  }
  timer = setTimeout(refresh, REFRESH_MS);
}

byId("search").addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
addEventListener("hashchange", () => refresh().then(() => scrollTo(0, 0)));
refresh();

import { add, byId, changed, count, counted, fillTable, localTime, small } from "./dom.js";
import { plotLooks, plotTests } from "./plots.js";

const REFRESH_MS = 2000;
const ROWS = 50;
const DIRECTIONS = { greater: "▲ greater", less: "▼ less" };
const chosen = (what) => new URLSearchParams(location.hash.slice(1)).get(what);
const toStream = ({ stream }) => ({ stream });

const STREAM_COLUMNS = [
  { title: "Stream", words: true, text: (s) => s.stream, link: toStream },
  { title: "Policy", words: true, text: (s) => `${s.procedure}, alpha ${s.alpha}` },
  { title: "Tests", text: (s) => count(s.tests) },
  { title: "Open", text: (s) => (s.open ? count(s.open) : "") },
  { title: "Discoveries", text: (s) => count(s.discoveries) },
  { title: "Next level", text: (s) => small(s.next_level) },
];
const DISCOVERY_COLUMNS = [
  { title: "Decided", words: true, text: (d) => localTime(d.time) },
  { title: "Stream", words: true, text: (d) => (chosen("stream") === null ? d.stream : ""), link: toStream },
  { title: "Id", words: true, text: (d) => d.id, link: (d) => d.trail && { stream: d.stream, id: d.id } },
  { title: "Direction", words: true, text: (d) => DIRECTIONS[d.direction] },
  { title: "Effect", text: (d) => small(d.effect) },
  { title: "P-value", text: (d) => small(d.p_value) },
  { title: "Score", text: (d) => small(d.score) },
  { title: "Level", text: (d) => small(d.level) },
];
const OPEN_COLUMNS = [
  { title: "Id", words: true, text: (h) => h.id, link: (h) => ({ stream: chosen("stream"), id: h.id }) },
  { title: "Looks", text: (h) => count(h.looks) },
  { title: "Clock", text: (h) => small(h.clock) },
  { title: "Score", text: (h) => small(h.score) || "none" },
  { title: "Level", text: (h) => small(h.level) },
];

let offset = 0;
let shownStream = chosen("stream");
let followed = null; // the hypothesis plotted while none is chosen, so that the plot does not jump

function showHealth(fault) {
  byId("health").textContent = fault ?? "ready";
  byId("health").className = fault ? "" : "ready";
}

function showNotices(texts) {
  if (!changed(byId("notices"), texts)) return;
  byId("notices").replaceChildren();
  for (const text of texts) add(byId("notices"), "p", {}, text);
}

function showGroup({ instance, group, total, streams, error }) {
  showHealth(instance.not_ready);
  showNotices([error ?? [], group.warnings].flat());
  byId("facts").textContent = [
    `group ${instance.group}`,
    counted(group.streams, "stream"),
    group.open ? counted(group.open, "open hypothesis", "open hypotheses") : [],
    `this instance: partitions ${instance.partitions.join(", ") || "none"}, lag ${count(instance.lag)}`,
  ].flat().join(" · ");
  const range = total > ROWS ? `${count(offset + 1)} to ${count(offset + streams.length)} of ` : "";
  byId("shown").textContent = total ? range + count(total) : "none";
  byId("previous").hidden = offset === 0;
  byId("next").hidden = offset + ROWS >= total;
  fillTable(byId("streams"), STREAM_COLUMNS, streams, (s) => s.stream === chosen("stream"));
}

function showDiscoveries(discoveries, where, plotted) {
  byId("discoveries-of").textContent = discoveries.length ? `in ${where}` : `none to show in ${where}`;
  fillTable(byId("discoveries"), DISCOVERY_COLUMNS, discoveries, (d) => d.id === plotted);
}

function describePolicy({ policy, estimated_fdp }) {
  const { sequence, procedure, ...others } = policy;
  const short = (value) => (typeof value === "number" ? +value.toPrecision(6) : value);
  const parts = [procedure, ...Object.entries(others).map(([key, value]) => `${key} ${short(value)}`)];
  if (sequence) parts.push(`sequence ${Object.values(sequence).join(" ")}`);
  return [...parts, `estimated FDP ${small(estimated_fdp)}`].join(" · ");
}

function standing(hypothesis) {
  if (!hypothesis) return chosen("id") === null ? "" : "not open: `fdrstream decisions --id` has its looks";
  if ("time" in hypothesis) return `a discovery at look ${count(hypothesis.looks)}`;
  return hypothesis.looks ? "open: a score at or under the level is a discovery" : "open, with no look yet";
}

function showLooks({ hypotheses, matching, hypothesis }) {
  followed = hypothesis?.id ?? null;
  const part = matching > hypotheses.length ? `${hypotheses.length} of ` : "";
  byId("open-shown").textContent = matching ? part + count(matching) : "none";
  fillTable(byId("open"), OPEN_COLUMNS, hypotheses, (h) => h.id === hypothesis?.id);
  byId("hypothesis-name").textContent = hypothesis?.id ?? chosen("id") ?? "";
  byId("standing").textContent = standing(hypothesis);
  plotLooks(byId("trail"), hypothesis ?? { trail: [], looks: 0 });
}

function showStream(name, stream) {
  byId("name").textContent = name;
  byId("policy").textContent = stream.error ?? describePolicy(stream);
  const { hypotheses, recent = [], latest_discoveries: discoveries = [] } = stream;
  showDiscoveries(discoveries, "this stream", stream.hypothesis?.id);
  byId("looks").hidden = !hypotheses;
  if (hypotheses) showLooks(stream);
  // What has closed matters less than what is open, so there the plot goes under the discoveries.
  const place = byId(hypotheses ? "closed" : "detail");
  if (byId("recent").parentNode !== place) place.append(byId("recent"));
  byId("recent").hidden = !recent.length;
  byId("closed").hidden = !hypotheses || !recent.length;
  byId("evidence").textContent = hypotheses ? "final score" : "p-value";
  byId("history").textContent = `the last ${hypotheses ? `${recent.length} to close` : counted(recent.length, "test")}`;
  plotTests(byId("plot"), recent);
}

let newest = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return; // so that a forgotten tab costs the service nothing
  const mine = ++newest;
  // Gives nothing if the service is busy, or if a newer refresh has begun.
  const get = async (path, query) => {
    const given = Object.entries(query).filter(([, value]) => value !== null);
    const url = `${path}?${new URLSearchParams(given)}`;
    const response = await fetch(url, { signal: AbortSignal.timeout(15000) });
    const body = await response.json();
    return mine === newest && response.status !== 429 ? body : null;
  };
  try {
    const name = chosen("stream");
    if (name !== null) {
      const id = chosen("id") ?? followed;
      const stream = await get("streams/", { name, id, q: byId("open-search").value });
      if (stream) showStream(name, stream);
    }
    if (mine !== newest) return;
    byId("detail").hidden = name === null;
    byId("closed").hidden ||= name === null;
    const q = byId("search").value;
    const group = await get("streams", { scope: "group", q, offset, limit: ROWS });
    if (group) showGroup(group);
    const latest = name === null && (await get("discoveries", { q }));
    if (latest) showDiscoveries(latest.discoveries, q ? "the matching streams" : "all streams");
  } catch (error) {
    if (mine === newest) showHealth("not answering");
    console.warn(error);
  }
  if (mine === newest) timer = setTimeout(refresh, REFRESH_MS);
}

function refreshSoon() {
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
}

function turnTo(row) {
  offset = Math.max(0, row);
  refreshSoon();
}

byId("search").addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(offset - ROWS));
byId("next").addEventListener("click", () => turnTo(offset + ROWS));
byId("open-search").addEventListener("input", refreshSoon);
document.addEventListener("visibilitychange", refreshSoon);
addEventListener("hashchange", () => {
  if (shownStream !== chosen("stream")) byId("open-search").value = "";
  [shownStream, followed] = [chosen("stream"), null];
  scrollTo(0, 0);
  refresh();
});
refresh();

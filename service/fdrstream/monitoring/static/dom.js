// Users' text enters the page through textContent and setAttribute alone.
export const byId = (id) => document.getElementById(id);
export const count = (n) => n.toLocaleString("en-US");
export const counted = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

// Empty for a missing value, which must never look like 0.
export function small(x) {
  if (x === null || x === undefined) return "";
  if (x === 0) return "0";
  return Math.abs(x) < 1e-4 ? x.toExponential(2) : x.toPrecision(3);
}

// With its offset from UTC, so that it can be set beside a log.
export function localTime(seconds) {
  if (!seconds) return "unknown"; // as in a rebuilt state
  const date = new Date(seconds * 1000);
  const east = -date.getTimezoneOffset();
  const clock = new Date(date.getTime() + east * 60_000).toISOString();
  const zone = new Date(Math.abs(east) * 60_000).toISOString().slice(11, 16);
  const offset = east ? `${east > 0 ? "+" : "-"}${zone}` : "";
  return `${clock.slice(0, 10)} ${clock.slice(11, 19)} UTC${offset}`;
}

export function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// Drawing again would end a selection or close a tooltip, so only a change does it.
const drawn = new WeakMap();
export function changed(element, data) {
  const [before, now] = [drawn.get(element), JSON.stringify(data)];
  drawn.set(element, now);
  return before !== now;
}

// A column has a `title` and `text(row)`, and may have `words` and `link(row)`.
// One that is empty in every row is left out.
export function fillTable(body, columns, rows, isSelected = () => false) {
  const used = columns.filter(({ text }) => rows.some((row) => text(row)));
  const cells = rows.map((row) => used.map(({ text, link }) => [text(row) ?? "", link?.(row)]));
  if (!changed(body, [cells, rows.map(isSelected)])) return;
  const focused = body.contains(document.activeElement) && document.activeElement.hash;
  const kind = (column) => (column.words ? { class: "words" } : {});
  const head = body.previousElementSibling;
  head.replaceChildren();
  body.replaceChildren();
  const titles = add(head, "tr");
  for (const column of used) add(titles, "th", kind(column), column.title);
  cells.forEach((row, n) => {
    const line = add(body, "tr", isSelected(rows[n]) ? { class: "selected" } : {});
    row.forEach(([text, place], m) => {
      const cell = add(line, "td", kind(used[m]), place ? "" : text);
      if (text.length > 30) cell.title = text;
      if (!place) return;
      const link = add(cell, "a", { href: `#${new URLSearchParams(place)}` }, text);
      if (link.hash === focused) link.focus({ preventScroll: true });
    });
  });
}

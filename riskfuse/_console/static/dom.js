// Every node is made here, and data only ever becomes text or an attribute's value, never markup.

export const $ = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (name === "share") node.style.width = `${Math.min(100, value)}%`;
    else if (value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(3).filter((child) => child || child === 0));
  return node;
}

export const h = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const drawn = new WeakMap();

// Draws again only if the data has changed, so that a live page keeps its focus, selection and scrolling.
export function draw(node, data, make) {
  const signature = JSON.stringify(data);
  if (drawn.get(node) === signature) return;
  drawn.set(node, signature);
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren();
  filled(node, {}, [make()]);
  if (focused) [...node.querySelectorAll("[data-key]")].find((each) => each.dataset.key === focused)?.focus();
}

// Does the same for a table's body, row by row, and moves a row only if its position has changed.
export function drawRows(body, items, keyOf, make, highlight) {
  const old = new Map([...body.children].map((row) => [row.dataset.row, row]));
  const rows = items.map((item) => {
    const key = keyOf(item);
    const row = old.get(key) ?? h("tr", { "data-row": key, class: highlight && "new" });
    old.delete(key);
    draw(row, item, () => make(item));
    return row;
  });
  old.forEach((row) => row.remove());
  rows.forEach((row, index) => body.children[index] === row || body.insertBefore(row, body.children[index]));
}

export const heading = (columns) =>
  h("tr", {}, columns.map(([name, , kind]) => h("th", { scope: "col", class: kind }, name)));

export const cells = (columns, item) => columns.map(([, cell, kind]) => h("td", { class: kind }, cell(item)));

export const table = (columns, items) =>
  h("table", {}, h("thead", {}, heading(columns)), h("tbody", {}, items.map((item) => h("tr", {}, cells(columns, item)))));

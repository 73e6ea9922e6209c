// Puts records into the Help Desk's words.

import { get } from "./api.js";
import { h } from "./dom.js";

const protections = new Map();

export async function loadProtections() {
  if (!protections.size) (await get("protections")).items.forEach((row) => protections.set(row.name, row));
}

// A protection from a newer worker has no row.
export const protectionNamed = (name) => protections.get(name) ?? { title: name, scope: [] };

const ABBREVIATION = / \((\w+)\)$/;
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
export const shortName = (name) => protectionNamed(name).title.match(ABBREVIATION)?.[1] ?? capitalised(name);
export const longName = (name) => protectionNamed(name).title.replace(ABBREVIATION, "");
export const badge = (protection) =>
  protection && h("span", { class: `badge p-${protection}`, title: longName(protection) }, shortName(protection));

export const figure = (number) => number.toLocaleString("en-US", { maximumFractionDigits: 4 });
// Two decimals, but never rounded up to a limit that the number has not reached.
export function rounded(number, limit) {
  const near = Math.round(number * 100) / 100;
  return figure(number < limit && near >= limit ? Math.floor(number * 100) / 100 : near);
}
export const counted = (number, noun, plural = `${noun}s`) => `${figure(number)} ${number === 1 ? noun : plural}`;

// A message from the API may start with a field's name, which must stay as it is spelt.
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (c) => c.toUpperCase()).replace(/[^.?]$/, "$&.");

export function listed(names, most = 12) {
  const more = names.length - most;
  return names.slice(0, most).join(", ") + (more > 0 ? ` and ${figure(more)} more` : "");
}

export function duration(ms) {
  if (ms < 0) return `−${duration(-ms)}`;
  if (ms < 1000) return `${+ms.toFixed(ms < 10 ? 3 : 0)} ms`;
  if (ms < 60_000) return `${+(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  const hours = Math.floor(minutes / 60);
  const pair = (large, unit, small, subunit) => `${large} ${unit}` + (small ? ` ${small} ${subunit}` : "");
  if (hours < 1) return pair(minutes, "min", Math.floor(ms / 1000) % 60, "s");
  return hours < 24 ? pair(hours, "h", minutes % 60, "min") : pair(Math.floor(hours / 24), "d", hours % 24, "h");
}

// A Date holds only whole milliseconds, and a sweep can be over in less.
export const msOf = (ts) => Date.parse(`${ts.slice(0, 19)}Z`) + Number(ts.slice(20, 29)) / 1e6;

export function when(ts) {
  const today = ts.startsWith(new Date().toISOString().slice(0, 10));
  return h("time", { datetime: ts, title: ts, class: "mono" }, ts.slice(today ? 11 : 0, 23).replace("T", " "));
}

const since = (ts) => duration(Math.max(1, Math.floor((Date.now() - msOf(ts)) / 1000)) * 1000);
export const age = (ts) => h("span", { "data-since": ts }, since(ts));
export const updateAges = () =>
  document.querySelectorAll("[data-since]").forEach((node) => (node.textContent = since(node.dataset.since)));

export const who = (record) => record.mpid ?? (record.group ? `group ${record.group}` : record.firm);

export function scope(record) {
  if (record.instrument) return `${record.instrument} ${record.side ?? ""}`.trim();
  if (record.market) return `${record.market} market`;
  if (record.class === "*") return "All classes";
  return record.class ?? record.classes?.join(", ") ?? "All classes";
}

export function unit({ protection, counts }) {
  const row = protectionNamed(protection);
  return counts ? ` ${row.count_units?.[counts] ?? counts}` : (row.unit ?? "");
}

export const authority = (by) => (by === "help_desk" ? "Help Desk" : "Member");

export function asker(request) {
  if (request.type === "tick") return "Automatically";
  const entered = request.operator ? `${request.operator} (${authority(request.by)})` : authority(request.by);
  return request.requested_by ? `${entered} for ${request.requested_by}` : entered;
}

export function asked({ request }) {
  const words = { rpm_control: `RPM ${request.action}`, kill: `Kill ${request.what}`, tick: "Timed reset" };
  return words[request.type] ?? capitalised(request.type);
}

export const stacked = (first, second) => [h("div", {}, first), second && h("div", { class: "sub" }, second)];
export const state = (tone, text) => h("span", { class: `state ${tone}` }, text);

export function member(record) {
  const mpids = record.mpid ? [record.mpid] : (record.mpids ?? []);
  return stacked(h("strong", {}, record.member ?? ""), (record.group ? "group " : "") + listed(mpids, 4));
}

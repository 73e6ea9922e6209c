// The Settings tab and its history. The forms are made from the API's description of each table.

import { get, session } from "./api.js";
import { ask, choice, input, labelled } from "./dialog.js";
import { h } from "./dom.js";
import { withNames } from "./names.js";
import { asker, badge, longName, member, stacked, when, who } from "./words.js";

const NAME_KINDS = ["mpid", "class", "firm", "group"];
const OFF = { ssp: "SSP is then off for this MPID.", arm: "ARM stays on, with the values that this entry would inherit." };

// What is not a plain number is sent as it was typed, and the API says what is wrong with it.
const number = (typed) => (/^-?\d+(\.\d+)?$/.test(typed) ? Number(typed) : typed);
const parts = (typed) => typed.split(",").map((part) => part.trim()).filter(Boolean);
const pair = (part) => part.split(/\s*=\s*(.*)/s, 2).concat("").slice(0, 2);
const READERS = {
  whole: number,
  number,
  flag: (typed) => typed === "true",
  names: parts,
  numbers: (typed) => parts(typed).map(number),
  weights: (typed) => Object.fromEntries(parts(typed).map(pair).map(([origin, weight]) => [origin, number(weight)])),
};
const EXAMPLES = { names: "SPY, QQQ", numbers: "50, 75", weights: "priority_customer = 0.5, firm = 2" };

function text(value) {
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "object") return Object.entries(value).map(([key, each]) => `${key} = ${each}`).join(", ");
  return value === undefined ? "" : String(value);
}

function control({ name, type, choices, required, doc }, value, inherited) {
  const options = type === "flag" ? ["true", "false"] : choices;
  const blank = inherited === undefined ? "" : `${text(inherited)}, inherited`;
  const made = options
    ? choice(`.${name}`, Object.fromEntries([...(required && value ? [] : [["", blank]]), ...options.map((each) => [each, each])]), text(value))
    : Object.assign(input(`.${name}`, text(value)), { placeholder: blank, maxLength: 4000 });
  made.required = required;
  const hint = doc.replace(/\bnull\b/i, (word) => (word === "Null" ? "Blank" : "blank")) + (EXAMPLES[type] ? ` Such as ${EXAMPLES[type]}` : "");
  return labelled(h("span", { class: "mono" }, name), NAME_KINDS.includes(name) ? withNames(made, () => name) : made, hint);
}

// Only the fields that were changed are sent, so that somebody else's change to another field is kept.
function editOf({ table, fields }, { entry = {}, values = {} }, entered) {
  const edit = { table, ...entry, set: {}, unset: [] };
  for (const { name, type, identity } of fields) {
    const typed = entered[`.${name}`] ?? "";
    if (typed === text(values[name])) continue;
    if (identity) edit[name] = typed;
    else if (typed) edit.set[name] = (READERS[type] ?? String)(typed);
    else edit.unset.push(name);
  }
  return edit;
}

const requestOf = (edit, { note, requested_by }) => ({ edit: [edit], note, requested_by });

function appliesTo({ table, entry }) {
  const everyClass = ["arm", "class_protection"].includes(table) && "All classes";
  return entry.class ?? (everyClass || (entry.counts ? [entry.counts, entry.id].filter(Boolean).join(", ") : ""));
}

const named = (row) => `${longName(row.protection)} for ${[who(row.entry), appliesTo(row)].filter(Boolean).join(", ")}`;
const tables = async () => (await get("settings-tables")).items;

async function askChange(row) {
  const table = (await tables()).find((each) => each.table === row.table);
  const fields = table.fields.filter((field) => !field.identity);
  ask({
    path: "settings",
    title: `Change ${named(row)}?`,
    effect: "It holds from now on, and counts and blocks carry over. A field that you empty is unset.",
    verb: "Change",
    wide: true,
    fields: [h("div", { class: "grid" }, fields.map((field) => control(field, row.values[field.name], row.inherited[field.name])))],
    body: (entered) => requestOf(editOf(table, row, entered), entered),
  });
}

function askRemoval(row) {
  const next = row.table === "class_protection" && row.entry.class ? "The MPID's entry for all classes then applies, if it has one." : "This limit is then off.";
  ask({
    path: "settings",
    title: `Remove ${named(row)}?`,
    effect: `${OFF[row.table] ?? next} No block is lifted.`,
    verb: "Remove",
    danger: true,
    body: (entered) => requestOf({ table: row.table, ...row.entry, remove: true }, entered),
  });
}

export async function askNewLimit() {
  const all = await tables();
  const which = choice("table", Object.fromEntries(all.map(({ table, protection }) => [table, longName(protection)])));
  const chosen = () => all.find(({ table }) => table === which.value);
  const grid = h("div", { class: "grid" });
  const fill = () => grid.replaceChildren(...chosen().fields.map((field) => control(field, field.name === "firm" ? session.user.firm : undefined)));
  which.addEventListener("change", fill);
  fill();
  ask({
    path: "settings",
    title: "Add a limit?",
    effect: "It holds from now on. If the entry exists already, the fields that you give are changed.",
    verb: "Add",
    wide: true,
    fields: [labelled("Protection", which), grid],
    body: (entered) => requestOf(editOf(chosen(), {}, entered), entered),
  });
}

const pairs = (values, kind) =>
  Object.entries(values).map(([name, value]) => h("code", { class: kind, title: kind && "Inherited" }, `${name} = ${text(value)}`));

function buttons(row) {
  const button = (verb, click) =>
    h("button", { "data-key": verb + named(row), "aria-label": `${verb} ${named(row)}`, click: () => click(row) }, `${verb}…`);
  return row.may_edit && [row.table !== "ssp" && button("Change", askChange), " ", row.stored && button("Remove", askRemoval)];
}

const MEMBER = ["Member", (row) => member({ ...row.entry, member: row.member }), "name"];
const shown = (value) => (value === undefined ? h("span", { class: "sub" }, "unset") : text(value));

export const SETTINGS_VIEWS = {
  settings: {
    title: "Settings",
    about: "The limits in force. Values in grey are inherited. Only ARM is on without an entry.",
    empty: "No entries. ARM has the venue's defaults.",
    sibling: ["settings-history", "Show the history"],
    noExport: true,
    key: (row) => JSON.stringify([row.table, row.entry]),
    columns: [
      MEMBER,
      ["Rule", (row) => badge(row.protection), "tight"],
      ["Applies to", appliesTo, "name"],
      ["Values", (row) => h("div", { class: "settings" }, row.table === "ssp" && "On", pairs(row.values), pairs(row.inherited, "inherited")), "broad"],
      ["Action", buttons, "number"],
    ],
  },
  "settings-history": {
    tab: "settings",
    about: "Each field that was changed, the newest first.",
    empty: "No setting has been changed.",
    sibling: ["settings", "Show the limits"],
    noExport: true,
    key: (row) => JSON.stringify([row.version, row.table, row.entry, row.field]),
    columns: [
      ["Time", (row) => stacked(when(row.ts), `version ${row.version}`), "tight"],
      MEMBER,
      ["Setting", (row) => stacked(h("span", { class: "mono" }, `${row.table}.${row.field}`), appliesTo(row) || (row.table === "class" && row.entry.id))],
      ["From", (row) => shown(row.old), "name"],
      ["To", (row) => shown(row.new), "name"],
      ["By", (row) => stacked(asker(row), row.note)],
    ],
  },
};

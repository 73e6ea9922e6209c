// The tabs. A column is its heading, what makes its cell, and the cell's class.

import { session } from "./api.js";
import { activity, meter } from "./charts.js";
import { h } from "./dom.js";
import { go } from "./place.js";
import { askRpm, resetButton } from "./requests.js";
import { SETTINGS_VIEWS } from "./settings.js";
import { age, asked, asker, authority, badge, capitalised, counted, duration, figure, listed, member, rounded, scope, sentence, stacked, state, unit, when, who } from "./words.js";

const ALERT_KINDS = { storm: ["bad", "Storm"], repeat: ["warn", "Repeat"], warning: ["warn", "Warning"], data: ["", "Data"] };

export const opener = (id) =>
  id && h("button", { class: "open mono", "data-key": id, "aria-label": `Open trigger ${id}`, click: () => go({ trigger: id }) }, id);

export const stateOf = (trigger) =>
  ({ blocked: state("bad", "Blocked"), lifted: state("good", "Lifted"), no_block: state("", "No block") })[trigger.state];

const TIME = ["Time", (record) => when(record.ts), "tight"];
const MEMBER = ["Member", member, "name"];
const RULE = ["Rule", (record) => badge(record.protection), "tight"];
const SCOPE = ["Scope", (record) => record.protection && scope(record), "name"];
const TRIGGER = ["Trigger", (record) => opener(record.trigger_id), "tight"];
const keyOf = (...keys) => (record) => JSON.stringify(keys.map((key) => record[key]));

const pauses = ({ items }) =>
  items.map((pause) => h("div", { class: "pause" },
    state("warn", "Paused"),
    pause.warning
      ? h("span", {}, "A pause for ", h("strong", {}, who(pause)), ` affects no count. ${sentence(pause.warning)}`)
      : h("span", {}, "The RPM rates of ", h("strong", {}, who(pause)), " are not counting, since ", when(pause.ts)),
    session.user.role === "help_desk" && h("button", { "data-key": who(pause), click: () => askRpm(pause) }, "Resume…")));

// It shows 100% only once the limit is reached. The API's `used_percent` is rounded, and may say so sooner.
function gauge({ observed, limit, used_percent: used }) {
  const whole = observed < limit ? Math.min(99, Math.round(used)) : Math.round(used);
  return h("div", { class: "gauge" }, meter(used, used >= 90 ? "bad" : used >= 60 ? "warn" : ""), h("b", {}, `${whole}%`));
}

export const VIEWS = {
  blocks: {
    title: "Blocks",
    about: "The blocks in force now, by firm, in the order that they can be reset.",
    empty: "Nothing is blocked.",
    above: ["pauses", pauses],
    key: keyOf("trigger_id"),
    columns: [
      MEMBER,
      RULE,
      ["Scope", (block) => stacked(scope(block), block.warning
        ? h("span", { class: "warn" }, `This stops no listed MPID. ${sentence(block.warning)}`) : `${block.what} blocked`), "name"],
      ["Why", (block) => block.why, "spare"],
      ["Blocked for", (block) => stacked(age(block.ts), when(block.ts)), "tight"],
      ["Reset by", (block) => stacked(authority(block.reset_by), block.after.length > 0
        ? h("span", { class: "warn" }, `after ${block.after.join(", then ")}`)
        : block.lifts_at ? ["or automatically at ", when(block.lifts_at)] : block.requested_by && `for ${block.requested_by}`)],
      TRIGGER,
      ["Action", resetButton, "number"],
    ],
  },
  usage: {
    title: "Limits",
    about: "How much of each limit is in use now, the fullest first. Empty windows are left out.",
    empty: "Every window is empty.",
    footnote: ({ left_out: more }) => more > 0 && `The workers list only the fullest windows, and left out up to ${figure(more)} more.`,
    ticks: true,
    key: keyOf("protection", "mpid", "class", "firm", "group", "counts", "rate"),
    columns: [
      MEMBER,
      RULE,
      ["Scope", (window) => stacked(scope(window), window.rate), "name"],
      ["Used", gauge],
      ["Count", (window) => rounded(window.observed, window.limit) + (unit(window) === "%" ? "%" : ""), "number"],
      ["Limit", (window) => figure(window.limit) + unit(window), "tight"],
      ["Within", (window) => duration(window.period_ms), "number"],
    ],
  },
  triggers: {
    title: "History",
    about: "Every trigger, and what became of it.",
    empty: "No triggers.",
    ranged: true,
    above: ["activity", activity],
    key: keyOf("trigger_id"),
    columns: [
      TIME,
      MEMBER,
      RULE,
      SCOPE,
      ["Why", (trigger) => trigger.why, "spare"],
      ["State", (trigger) => stacked(stateOf(trigger), [trigger.lifted && `after ${duration(trigger.blocked_ms)}`,
        trigger.under && `under ${trigger.under}`].filter(Boolean).join(", ")), "tight"],
      ["Reset by", (trigger) => trigger.reset && stacked(asker(trigger.reset), trigger.reset.note), "spare"],
      ["Leaks", (trigger) => trigger.leaks > 0 && figure(trigger.leaks), "number spare"],
      TRIGGER,
    ],
  },
  alerts: {
    title: "Alerts",
    about: "Repeat triggers, storms across firms in one class, RPM warnings and faults in the data.",
    empty: "No alerts.",
    ranged: true,
    key: (alert) => JSON.stringify([alert.kind, alert.id ?? alert.trigger_ids.at(-1)]),
    columns: [
      TIME,
      ["Kind", (alert) => state(...ALERT_KINDS[alert.kind]), "tight"],
      ["Member", (alert) => (alert.firms ? alert.firms.join(", ") : member(alert)), "name"],
      RULE,
      SCOPE,
      ["What happened", (alert) => alert.detail],
      ["Latest trigger", (alert) => opener(alert.trigger_ids?.at(-1)), "tight"],
    ],
  },
  "time-blocked": {
    title: "Time blocked",
    about: "A block does not excuse a market maker from quoting. Stacked blocks count once.",
    empty: "Nobody's quotes were blocked.",
    ranged: true,
    ticks: true,
    key: keyOf("mpid", "class"),
    columns: [
      MEMBER,
      ["Class", scope, "name"],
      ["Now", (row) => (row.blocked_now ? state("bad", "Blocked") : state("good", "Clear"))],
      ["Times blocked", (row) => figure(row.spells), "number"],
      ["Longest", (row) => duration(row.longest_ms), "number"],
      ["Total", (row) => h("strong", {}, duration(row.blocked_ms)), "number"],
    ],
  },
  leaks: {
    title: "Leakage",
    about: "Fills that a block should have prevented, and how long after the trigger they came.",
    empty: "No fill got past a block.",
    ranged: true,
    key: keyOf("id"),
    columns: [
      TIME,
      MEMBER,
      RULE,
      ["Traded", scope, "name"],
      ["Fill", (leak) => leak.execution_id, "mono spare"],
      ["Quantity", (leak) => figure(leak.qty), "number"],
      ["After the trigger", (leak) => duration(leak.delay_ns / 1e6), "number"],
      TRIGGER,
    ],
  },
  requests: {
    title: "Requests",
    about: "Every request, however it was sent, with the engine's answer.",
    empty: "No requests.",
    ranged: true,
    key: keyOf("id"),
    columns: [
      TIME,
      ["Request", asked, "tight"],
      MEMBER,
      RULE,
      SCOPE,
      ["By", ({ request }) => stacked(request.by ? asker(request) : request.operator, request.note)],
      ["Answer", (answer) => stacked(answer.type === "ack" ? state("good", "Granted") : state("bad", "Refused"), answer.detail)],
      ["Trigger", ({ request }) => opener(request.trigger_id), "tight"],
    ],
  },
  unprotected: {
    title: "Unprotected",
    about: "The members whose partition is not protecting them, and why. It may also have MPIDs that no firm lists.",
    empty: "Every member is protected.",
    ticks: true,
    key: keyOf("member", "partition"),
    columns: [
      ["Member", (row) => stacked(h("strong", {}, row.member), listed(row.mpids, 4)), "name"],
      ["State", (row) => state("bad", capitalised(row.state)), "tight"],
      ["Reason", (row) => sentence(row.detail)],
      ["Since", (row) => row.since && when(row.since), "tight"],
      ["Partition", (row) => row.partition, "number"],
    ],
  },
  ...SETTINGS_VIEWS,
};

export function totals(sums) {
  const tile = (view, name, number, note, tone) =>
    h("button", { class: `tile ${number ? tone : ""}`, "data-key": name, click: () => go({ view }) },
      h("span", {}, name), h("b", {}, figure(number)), h("span", { class: "sub" }, note));
  return [
    tile("blocks", "Blocks in force", sums.blocks, `on ${counted(sums.blocked_mpids, "MPID")}`, "bad"),
    tile("blocks", "Need the Help Desk", sums.awaiting_help_desk, sums.pauses ? `and ${counted(sums.pauses, "RPM pause")}` : "to reset them", "warn"),
    tile("triggers", "Triggers", sums.triggers, sums.period, ""),
    tile("alerts", "Alerts", sums.alerts, sums.period, ""),
    tile("leaks", "Leaked fills", sums.leaks, `quantity ${figure(sums.leaked_qty)}`, ""),
  ];
}

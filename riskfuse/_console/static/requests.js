// The resets, the RPM controls and the kill switch, each with what it would cover.

import { get, session } from "./api.js";
import { ask, choice, input, labelled, notice, previewOf } from "./dialog.js";
import { h } from "./dom.js";
import { withNames } from "./names.js";
import { counted, duration, figure, listed, longName, protectionNamed, scope, sentence, stacked, who } from "./words.js";

const STOPS = { both: "Quotes and orders", quotes: "Quotes", orders: "Orders" };
const ACTIONS = { pause: "Pause counting", resume: "Resume counting", clear: "Clear the counts" };

function askReset(block) {
  const owner = block.requested_by ? ` Only the group's owner, ${block.requested_by}, may ask for this.` : "";
  const first = block.after.length ? ` It will be refused until ${block.after.join(" and ")} has been reset.` : "";
  const fields = ["protection", ...protectionNamed(block.protection).scope, "trigger_id"];
  ask({
    path: "reset",
    title: `Reset ${longName(block.protection)} for ${who(block)}?`,
    effect: `${scope(block)}: this lifts the block on ${block.what} of trigger ${block.trigger_id}, and no other. ` +
      `Cancelled quotes and orders are not restored.${owner}${first}`,
    verb: "Reset",
    needsAsker: Boolean(block.requested_by),
    body: (entered) => ({ ...Object.fromEntries(fields.map((key) => [key, block[key]])), ...entered }),
  });
}

export function resetButton(block) {
  const { role } = session.user;
  const allowed = role === "help_desk" || (role === "member" && block.reset_by === "member");
  const label = `Reset ${block.protection} ${block.trigger_id}`;
  return allowed && h("button", { "data-key": label, "aria-label": label, click: () => askReset(block) }, "Reset…");
}

const addressed = ({ kind, name, ...rest }) => ({ [kind]: name, ...rest });

function ownerFields(kinds, chosen, name) {
  const kind = choice("kind", kinds, chosen);
  return h("div", { class: "pair" }, labelled("For", kind), labelled("Name", withNames(input("name", name, true), () => kind.value)));
}

async function pauseCovers({ action, kind, name }) {
  if (!name) return undefined;
  const found = await get("covered", { [kind]: name });
  if (found.mistake && action !== "resume") return notice("bad", "Check the name", sentence(found.mistake));
  if (!found.listed) return notice("warn", "This affects no count", sentence(found.mistake ?? `the settings list no ${kind} ${name}`));
  const others = found.other_rates_of.length > 0 && `It does not affect the rates of ${listed(found.other_rates_of.map(who))}.`;
  if (!found.rates.length) return notice("warn", `${name} has no RPM rates of its own`, others);
  const rates = found.rates.map((rate) => `${figure(rate.limit)} ${rate.counts} in ${duration(rate.period_ms)}`);
  return notice("", `This covers ${counted(rates.length, "rate")} of ${name}`, stacked(`${listed(rates)}, counted over ${listed(found.mpids) || "no MPID"}.`, others));
}

export function askRpm(pause = {}) {
  ask({
    path: "rpm",
    title: "Pause, resume or clear RPM counting?",
    effect: "While counting is paused, no rate can trigger. None of these lifts a block.",
    verb: "Send",
    fields: [
      labelled("Action", choice("action", ACTIONS, pause.ts && "resume")),
      ownerFields({ firm: "Firm", group: "Group" }, pause.group && "group", pause.group ?? pause.firm),
    ],
    preview: previewOf(["action", "kind", "name"], pauseCovers),
    body: addressed,
  });
}

async function killCovers({ kind, name, what }) {
  if (!name) return undefined;
  const found = await get("covered", { [kind]: name });
  if (found.mistake) {
    const anyway = kind === "mpid" && h("label", { class: "check" },
      h("input", { type: "checkbox", name: "exact_name" }), `An MPID that no firm lists really trades as ${name}. Kill it.`);
    return notice("bad", "Check the name", [sentence(found.mistake), anyway]);
  }
  if (kind === "firm" && !found.listed) return notice("bad", "No such firm", "To stop an MPID that no firm lists, choose MPID.");
  if (!found.mpids.length) return notice("warn", `${name} has no MPIDs`, "This stops only those that join it later.");
  const stops = `This stops the ${STOPS[what].toLowerCase()} of ${listed(found.mpids)}`;
  if (kind === "firm") return notice("", stops, `That is every MPID of ${name}.`);
  if (!found.listed) {
    return notice("warn", stops, `No firm lists this MPID${found.seen ? "" : ", and the console has not seen it"}. The kill holds for this exact name.`);
  }
  const others = found.other_mpids.length ? ` It does not stop ${listed(found.other_mpids)}.` : "";
  return notice("", stops, `That is an MPID of ${found.firms[0]}.${others}`);
}

export function askKill() {
  ask({
    path: "kill",
    title: "Pull the kill switch?",
    effect: "This cancels what is open, including GTC orders, and rejects anything new until the Help Desk resets it.",
    verb: "Kill",
    danger: true,
    fields: [ownerFields({ mpid: "MPID", firm: "Firm" }), labelled("Stop", choice("what", STOPS))],
    preview: previewOf(["kind", "name", "what"], killCovers),
    body: ({ exact_name: exact, ...rest }) => ({ ...addressed(rest), ...(exact && { exact_name: true }) }),
  });
}

async function resetCovers({ mpid }) {
  if (!mpid) return undefined;
  const { items, total } = await get("blocks", { mpid, protection: "arm", limit: 10_000 });
  const classes = (blocks) => listed(blocks.map((block) => block.class).sort());
  const [free, held] = [false, true].map((waits) => items.filter((block) => block.after.length > 0 === waits));
  const stay = held.length > 0 && `${classes(held)} will stay blocked, as the Help Desk must first reset another block.`;
  if (!free.length) return notice("warn", total ? "This would lift nothing" : `The console knows of no ARM block on ${mpid}`, stay);
  return notice("", `This lifts ${counted(free.length, "block")}: ${classes(free)}`, stay);
}

export function askResetAll() {
  ask({
    path: "reset",
    title: "Reset all of an MPID's ARM blocks?",
    effect: "This lifts each one that is in force when the engine decides, even one that came after this list. Cancelled quotes are not restored.",
    verb: "Reset all",
    fields: [labelled("MPID", withNames(input("mpid", undefined, true), () => "mpid"))],
    preview: previewOf(["mpid"], resetCovers),
    body: (entered) => ({ protection: "arm", class: "*", ...entered }),
  });
}

// Sends requests to the engine. Each asks for a confirmation with a note, and then shows the answer.

import { post, session } from "./api.js";
import { $, h } from "./dom.js";
import { longName, protectionNamed, scope, stacked, who } from "./words.js";

const labelled = (label, control) => h("label", {}, label, control);
const input = (name, value, required) => h("input", { name, value, required, maxlength: 128, autocomplete: "off" });
const choice = (name, options, chosen) =>
  h("select", { name }, Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
const newId = () => [...crypto.getRandomValues(new Uint8Array(16))].map((n) => n.toString(16).padStart(2, "0")).join("");

function outcome(tone, title, detail) {
  $("ask-answer").replaceChildren(h("div", { class: `outcome ${tone}` }, h("strong", {}, title), h("div", {}, detail)));
}

function ask({ path, title, effect, verb, danger, fields = [], needsAsker, body }) {
  const form = $("ask").querySelector("form");
  const ids = new Map(); // a retry of the same request keeps its id, and so has no second effect
  $("ask-title").textContent = title;
  $("ask-effect").textContent = effect;
  $("ask-fields").replaceChildren(
    ...fields,
    ...(session.user.role === "member" ? [] : [labelled("Who asked", input("requested_by", undefined, needsAsker))]),
    labelled("Note for the audit trail", h("textarea", { name: "note", required: true, maxlength: 1000, rows: 2 })),
  );
  $("ask-answer").replaceChildren();
  $("ask-fields").disabled = false;
  $("ask-close").textContent = "Cancel";
  Object.assign($("ask-send"), { textContent: verb, hidden: false, disabled: false, className: danger ? "primary danger" : "primary" });

  const submit = async (event) => {
    event.preventDefault();
    const entered = [...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
    const request = body(Object.fromEntries(entered));
    const signature = JSON.stringify(request);
    if (!ids.has(signature)) ids.set(signature, newId());
    $("ask-fields").disabled = $("ask-send").disabled = true;
    $("ask-close").textContent = "Close";
    outcome("", "Waiting for the engine", "Closing this does not withdraw the request.");
    const answer = await post(path, { ...request, id: ids.get(signature) }).catch((error) => error);
    if (form.onsubmit === submit) show(answer); // or the dialog is about something else by now
  };
  form.onsubmit = submit;
  $("ask").showModal();
}

function show(answer) {
  if (answer instanceof Error) {
    const unsent = answer.status >= 400 && answer.status < 500;
    outcome(unsent ? "bad" : "warn", unsent ? "Not sent" : "No answer: it may still take effect", answer.message);
    $("ask-fields").disabled = $("ask-send").disabled = false;
  } else {
    const granted = answer.type === "ack";
    const title = (granted ? "Granted" : `Refused: ${answer.reason}`) + (answer.warning ? ". Check the name" : "");
    outcome(!granted ? "bad" : answer.warning ? "warn" : "good", title, stacked(answer.detail, answer.warning));
    $("ask-send").hidden = true;
  }
  $("ask-close").focus();
}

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

export function askRpm(pause = {}) {
  const actions = { pause: "Pause counting", resume: "Resume counting", clear: "Clear the counts" };
  ask({
    path: "rpm",
    title: "Pause, resume or clear RPM counting?",
    effect: "While counting is paused, no rate can trigger. None of these lifts a block.",
    verb: "Send",
    fields: [
      labelled("Action", choice("action", actions, pause.ts && "resume")),
      h("div", { class: "pair" },
        labelled("For", choice("kind", { firm: "Firm", group: "Group" }, pause.group && "group")),
        labelled("Name", input("name", pause.group ?? pause.firm, true))),
    ],
    body: addressed,
  });
}

export function askKill() {
  ask({
    path: "kill",
    title: "Pull the kill switch?",
    effect: "This cancels what is open, including GTC orders, and rejects anything new until the Help Desk resets it.",
    verb: "Kill",
    danger: true,
    fields: [
      h("div", { class: "pair" },
        labelled("For", choice("kind", { mpid: "MPID", firm: "Firm" })),
        labelled("Name", input("name", undefined, true))),
      labelled("Stop", choice("what", { both: "Quotes and orders", quotes: "Quotes", orders: "Orders" })),
    ],
    body: addressed,
  });
}

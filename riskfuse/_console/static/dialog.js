// The dialog that sends a request to the engine: it asks for a confirmation with a note, and shows the answer.

import { post, session } from "./api.js";
import { $, h } from "./dom.js";
import { sentence, stacked } from "./words.js";

const PREVIEW_AFTER_MS = 120;
const BLANK = /^[\s\p{C}]*$/u;

export const labelled = (label, control, hint) => h("label", {}, label, control, hint && h("small", {}, hint));
export const input = (name, value, required) =>
  h("input", { name, value, required, maxlength: 128, autocomplete: "off", spellcheck: "false" });
export const choice = (name, options, chosen) =>
  h("select", { name }, Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
export const notice = (tone, title, detail) =>
  h("div", { class: `outcome ${tone}` }, h("strong", {}, title), h("div", {}, detail));

const newId = () => [...crypto.getRandomValues(new Uint8Array(16))].map((n) => n.toString(16).padStart(2, "0")).join("");
const form = () => $("ask").querySelector("form");
const entered = () =>
  Object.fromEntries([...new FormData(form())].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value));

export const outcome = (...parts) => $("ask-answer").replaceChildren(notice(...parts));

// `run` takes what was entered, and resolves to a function that shows the result and says if the form is finished with.
export function open({ title, effect, verb, danger, wide, fields, preview, waiting, run }) {
  $("ask").classList.toggle("wide", Boolean(wide));
  $("ask-title").textContent = title;
  $("ask-effect").textContent = effect;
  $("ask-fields").replaceChildren(...fields.flat().filter(Boolean));
  $("ask-answer").replaceChildren();
  $("ask-fields").disabled = false;
  $("ask-close").textContent = "Cancel";
  Object.assign($("ask-send"), { textContent: verb, hidden: false, disabled: false, className: danger ? "primary danger" : "primary" });

  const submit = async (event) => {
    event.preventDefault();
    const values = entered();
    $("ask-fields").disabled = $("ask-send").disabled = true;
    $("ask-close").textContent = "Close";
    outcome("", ...waiting);
    const show = await run(values);
    if (form().onsubmit !== submit) return; // the dialog is about something else by now
    const finished = show();
    $("ask-answer").scrollIntoView({ block: "nearest" });
    $("ask-send").hidden = finished;
    $("ask-fields").disabled = $("ask-send").disabled = finished;
    (finished ? $("ask-close") : $("ask-fields").querySelector("input, select, textarea")).focus({ preventScroll: true });
  };
  form().onsubmit = submit;
  form().oninput = ({ target }) => {
    if (target.required && target.matches("input, textarea")) target.setCustomValidity(BLANK.test(target.value) ? "This cannot be blank." : "");
    preview?.update();
  };
  $("ask").showModal();
  preview?.update();
}

// A part of the form that describes the fields named in `keys`. It is emptied at once when they change.
export function previewOf(keys, describe) {
  const node = h("div", { id: "ask-preview", "aria-live": "polite" });
  let shown, timer;
  const update = () => {
    const values = entered();
    const wanted = JSON.stringify(keys.map((key) => values[key]));
    if (wanted === shown) return;
    shown = wanted;
    node.replaceChildren();
    clearTimeout(timer);
    timer = setTimeout(async () => {
      const found = await describe(values).catch((error) => error);
      if (wanted !== shown || !found) return;
      if (found instanceof Error) shown = undefined; // the next key asks again
      node.replaceChildren(found instanceof Error ? notice("warn", "What this covers is not known", sentence(found.message)) : found);
    }, PREVIEW_AFTER_MS);
  };
  return { node, update };
}

export function ask({ path, fields = [], needsAsker, body, ...rest }) {
  let unanswered; // Only the very next try of the same request keeps its id, and so has no second effect.
  const run = async (values) => {
    let answer;
    try {
      const request = body(values);
      const signature = JSON.stringify(request);
      if (unanswered?.signature !== signature) unanswered = { signature, id: newId() };
      answer = await post(path, { ...request, id: unanswered.id });
    } catch (error) {
      return () => showError(error);
    }
    unanswered = undefined;
    return () => showAnswer(answer);
  };
  open({
    ...rest,
    run,
    waiting: ["Waiting for the engine", "Closing this does not withdraw the request."],
    fields: [
      fields,
      rest.preview?.node,
      session.user.role !== "member" && labelled("Who asked", input("requested_by", undefined, needsAsker)),
      labelled("Note for the audit trail", h("textarea", { name: "note", required: true, maxlength: 1000, rows: 2 })),
    ],
  });
}

function showError({ unsent, message }) {
  outcome(unsent ? "bad" : "warn", unsent ? "Not sent" : "No answer: it may still take effect", sentence(message));
  return false;
}

function showAnswer({ type, detail, warning, repeat }) {
  if (repeat) {
    const what = `It was ${type === "ack" ? "granted" : "refused"} when it was first sent: ${detail}.`;
    outcome("warn", "Already decided", stacked(what, "This try changed nothing, and a later request may have undone the first."));
    return false;
  }
  const granted = type === "ack";
  const title = (granted ? "Granted" : "Refused") + (warning ? ". Check the name" : "");
  outcome(!granted ? "bad" : warning ? "warn" : "good", title, stacked(sentence(detail), warning && sentence(warning)));
  return granted;
}

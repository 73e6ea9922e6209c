// Shows a banner for anything that makes the page unreliable, as it must never look live when it is not.

import { $, draw, h } from "./dom.js";
import { go } from "./place.js";
import { asked, counted, duration, listed, scope, sentence, when, who } from "./words.js";

const health = { status: undefined, lost: undefined, failure: undefined };

function light(id, tone, text) {
  Object.assign($(id), { className: `light ${tone}`, textContent: text, hidden: !text });
}

const FAULTS_SHOWN = 2; // more would push the blocks off the screen
const WAITING_SHOWN = 4;

const title = (members) => (members.length ? `Not protected: ${listed(members)}.` : "Unlisted MPIDs may not be protected.");

const lister = () => [" ", h("button", { class: "link", click: () => go({ view: "unprotected" }) }, "List the members")];

function unprotected(faults) {
  const rest = faults.slice(FAULTS_SHOWN);
  return [
    ...faults.slice(0, FAULTS_SHOWN).map(({ partition, state, detail, since, members }) =>
      ["bad", title(members), [`Partition ${partition} is ${state}`, since && [" since ", when(since)], `: ${detail.replace(/\.?$/, ".")}`, lister()]]),
    rest.length > 0 && ["bad", title([...new Set(rest.flatMap((fault) => fault.members))].sort()),
      [`There are also faults in ${counted(rest.length, "partition")}: ${listed(rest.map((fault) => `${fault.partition} (${fault.state})`))}.`, lister()]],
  ];
}

function waiting(requests) {
  const each = requests.slice(-WAITING_SHOWN).map((one) =>
    h("div", {}, when(one.ts), ` ${[asked(one), who(one), one.class && scope(one)].filter(Boolean).join(" ")}, by ${one.request.operator}`));
  const earlier = requests.length > WAITING_SHOWN ? ` The last ${WAITING_SHOWN}:` : "";
  return ["warn", `${counted(requests.length, "request has", "requests have")} no answer yet.`, ["A stored request is decided when a worker takes it up.", earlier, each]];
}

function banners({ status, lost, failure }) {
  if (lost?.status) return [["bad", "The console cannot answer.", `${sentence(lost.message)} What you see is out of date.`]];
  if (lost) return [["bad", "Not connected to the console.", "What you see is out of date. Trying again."]];
  if (status?.warning) return [["bad", "No such firm.", sentence(status.warning)]];
  if (status?.kafka_fault) {
    return [["bad", "The console cannot reach Kafka.", `${sentence(status.kafka_fault)} What you see is out of date, and no request can be sent. ` +
      "If the workers cannot reach it either, nobody is protected."]];
  }
  return [
    ...unprotected(status?.unprotected ?? []),
    status?.waiting.length > 0 && waiting(status.waiting),
    status?.behind && ["warn", "This console is behind.", status.as_of
      ? ["Decisions made after ", when(status.as_of), " may be missing."] : "It is catching up, so blocks may be missing."],
    failure && ["warn", "Could not update the page.", sentence(failure)],
  ].filter(Boolean);
}

export function report(changes) {
  const { status, lost, failure } = Object.assign(health, changes);
  if (lost || !status) {
    light("console-state", "bad", "Offline");
    light("worker-state", "", "");
  } else {
    const behind = status.lag_s ? `${duration(status.lag_s * 1000)} behind` : "Catching up";
    light("console-state", status.behind ? "warn" : "good", status.behind ? behind : "Live");
    const faults = status.unprotected.length;
    if (status.kafka_fault) light("console-state", "bad", "No Kafka");
    if (status.warning || status.kafka_fault) light("worker-state", "", "");
    else light("worker-state", faults ? "bad" : "good", faults ? `${counted(faults, "partition")} unprotected` : "Workers running");
  }
  document.body.classList.toggle("stale", Boolean(lost || failure || status?.behind || status?.kafka_fault));
  const found = banners(health).map(([tone, heading, more]) => h("div", { class: `banner ${tone}` }, h("strong", {}, heading), " ", more));
  draw($("banners"), found.map((banner) => banner.textContent), () => found);
}

// Returns why an empty list is not an all clear, if it is not.
export function doubt({ behind, unprotected: faults } = health.status ?? {}) {
  if (health.lost || health.status?.kafka_fault) return "Nothing is known now. See the warning above.";
  if (faults?.length) return "Nothing is listed, but some members are not protected. See the warning above.";
  return (behind ?? true) && "Nothing is known here yet.";
}

// Shows a banner for anything that makes the page unreliable, as it must never look live when it is not.

import { $, draw, h } from "./dom.js";
import { counted, duration, figure, when } from "./words.js";

const health = { status: undefined, lost: undefined, failure: undefined };

function light(id, tone, text) {
  Object.assign($(id), { className: `light ${tone}`, textContent: text, hidden: !text });
}

const MEMBERS_SHOWN = 12;
const FAULTS_SHOWN = 4; // more would push the blocks off the screen

function listed(names) {
  const more = names.length - MEMBERS_SHOWN;
  return names.slice(0, MEMBERS_SHOWN).join(", ") + (more > 0 ? ` and ${figure(more)} more` : "");
}

const title = (members) => (members.length ? `Not protected: ${listed(members)}.` : "Unlisted MPIDs may not be protected.");

function unprotected(faults) {
  const rest = faults.slice(FAULTS_SHOWN);
  return [
    ...faults.slice(0, FAULTS_SHOWN).map(({ partition, state, detail, since, members }) =>
      ["bad", title(members), [`Partition ${partition} is ${state}`, since && [" since ", when(since)], `: ${detail}`]]),
    rest.length > 0 && ["bad", title([...new Set(rest.flatMap((fault) => fault.members))].sort()),
      `There are also faults in ${counted(rest.length, "partition")}: ${rest.map((fault) => `${fault.partition} (${fault.state})`).join(", ")}.`],
  ];
}

function banners({ status, lost, failure }) {
  if (lost) return [["bad", "Not connected to the console.", `What you see is out of date. Trying again (${lost}).`]];
  if (status?.warning) return [["bad", "Nothing can be shown.", `${status.warning.replace(/^./, (c) => c.toUpperCase())}.`]];
  return [
    ...unprotected(status?.unprotected ?? []),
    status?.behind && ["warn", "This console is behind.", status.as_of
      ? ["Decisions made after ", when(status.as_of), " may be missing."] : "It is catching up, so blocks may be missing."],
    failure && ["warn", "Could not update the page.", failure],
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
    if (status.warning) light("worker-state", "", "");
    else light("worker-state", faults ? "bad" : "good", faults ? `${counted(faults, "partition")} unprotected` : "Workers running");
  }
  document.body.classList.toggle("stale", Boolean(lost || failure || status?.behind));
  const found = banners(health).map(([tone, heading, more]) => h("div", { class: `banner ${tone}` }, h("strong", {}, heading), " ", more));
  draw($("banners"), found.map((banner) => banner.textContent), () => found);
}

export const isSure = () => Boolean(health.status) && !health.status.behind && !health.status.unprotected.length;

// Shows a banner for anything that makes the page unreliable, as it must never look live when it is not.

import { $, draw, h } from "./dom.js";
import { counted, duration, figure, when } from "./words.js";

const health = { status: undefined, lost: undefined, failure: undefined };

function light(id, tone, text) {
  Object.assign($(id), { className: `light ${tone}`, textContent: text, hidden: !text });
}

function banners({ status, lost, failure }) {
  if (lost) return [["bad", "Not connected to the console.", `What you see is out of date. Trying again (${lost}).`]];
  const silent = status?.silent_partitions ?? [];
  const which = silent.length === status?.partitions ? "any partition" : `${counted(silent.length, "partition")} (${silent.join(", ")})`;
  return [
    silent.length > 0 && ["bad", "Workers are silent.", [`No heartbeat from ${which}`, status.last_heartbeat && [" since ", when(status.last_heartbeat)],
      ". Members there may be unprotected, and requests will wait."]],
    status?.workers_behind && ["warn", "Workers are behind.", "Over 10,000 events wait in a partition, so blocks come late."],
    status?.behind && ["warn", "This console is behind.", status.as_of
      ? ["Decisions made after ", when(status.as_of), " may be missing."] : "It is catching up, so blocks may be missing."],
    failure && ["warn", "Could not update the page.", failure],
  ].filter(Boolean);
}

export function report(changes) {
  const { status, lost, failure } = Object.assign(health, changes);
  const silent = status?.silent_partitions.length;
  if (lost || !status) {
    light("console-state", "bad", "Offline");
    light("worker-state", "", "");
  } else {
    const behind = status.lag_s ? `${duration(status.lag_s * 1000)} behind` : "Catching up";
    light("console-state", status.behind ? "warn" : "good", status.behind ? behind : "Live");
    const waiting = status.workers_behind ? `, ${figure(status.workers_backlog)} waiting` : "";
    light("worker-state", silent ? "bad" : waiting ? "warn" : "good", silent ? "Workers silent" : `Workers running${waiting}`);
  }
  document.body.classList.toggle("stale", Boolean(lost || failure || status?.behind));
  const found = banners(health).map(([tone, title, more]) => h("div", { class: `banner ${tone}` }, h("strong", {}, title), " ", more));
  draw($("banners"), found.map((banner) => banner.textContent), () => found);
}

export const isSure = () => Boolean(health.status) && !health.status.behind && !health.status.silent_partitions.length;

// Shows one trigger: what lifts it, the count that caused it, and what has happened since.

import { climb } from "./charts.js";
import { h, table } from "./dom.js";
import { go } from "./place.js";
import { resetButton } from "./requests.js";
import { opener, stateOf } from "./views.js";
import { age, asker, badge, counted, duration, figure, longName, msOf, protectionNamed, rounded, scope, stacked, unit, when, who } from "./words.js";

const section = (title, ...content) => h("section", {}, h("h3", {}, title), content);
const closer = () => h("button", { class: "quiet", "data-key": "close", click: () => go({ trigger: "" }) }, "Close");
const scrolling = (name, content) => h("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": name }, content);

const resets = (story) =>
  h("ol", { class: "resets" }, story.resets_needed.map((block) =>
    h("li", {},
      badge(block.protection),
      h("span", {}, `${who(block)}, ${scope(block)}`,
        h("span", { class: "sub" }, block.reset_by === "member" ? " by the member or the Help Desk" : " by the Help Desk", block.requested_by && ` for ${block.requested_by}`)),
      block.trigger_id !== story.trigger_id && opener(block.trigger_id),
      resetButton(block))));

function timeline(story) {
  const { leaked, cancelled } = story;
  const noted = (request) => request?.note && h("q", {}, request.note);
  const entries = [[story.ts, "bad", story.asked ? `Asked for by ${asker(story.asked)}` : "Triggered", noted(story.asked)]];
  const pulled = cancelled.commands > 0 && `Cancelled what was open${cancelled.orders ? `, including ${counted(cancelled.orders, "order")}` : ""}`;
  if (story.under) entries.push([story.ts, "bad", ["Orders were already blocked by trigger ", opener(story.under)], pulled]);
  else if (story.what) entries.push([story.ts, "bad", `Blocked the ${story.what} of ${story.mpids.join(", ")}`, pulled]);
  else if (pulled) entries.push([story.ts, "bad", pulled]);
  if (leaked.length) {
    const last = `The last ${leaked.length < story.leaks ? "shown " : ""}came ${duration(leaked.at(-1).delay_ns / 1e6)} after the trigger`;
    entries.push([leaked[0].ts, "warn", `${counted(story.leaks, "fill")} got past the block, quantity ${figure(story.leaked_qty)}`, last]);
  }
  for (const { ts, request, detail } of story.refusals) {
    entries.push([ts, "warn", `Reset refused to ${asker(request)}`, [detail, " ", noted(request)]]);
  }
  if (story.lifted) {
    const by = story.reset?.type === "tick" ? "Lifted automatically" : story.reset ? `Reset by ${asker(story.reset)}` : "Reset";
    entries.push([story.lifted.ts, "good", `${by}, after ${duration(story.blocked_ms)}`, noted(story.reset)]);
  }
  return h("ol", { class: "timeline" }, entries.map(([ts, tone, what, more]) =>
    h("li", { class: tone }, when(ts), h("div", {}, stacked(what, more)))));
}

function evidence(story) {
  const exactly = (text, exact) => h("span", { title: exact && `Exactly ${exact}` }, text + (unit(story) === "%" ? "%" : ""));
  const has = (key) => story.steps.some((step) => step[key] !== undefined);
  const before = (step) => duration(msOf(step.ts) - msOf(story.ts));
  return table([
    ["When", (step) => h("span", { title: step.ts }, before(step)), "tight"],
    has("id") && ["Id", (step) => step.id, "mono name"],
    has("trigger_id") && ["ARM trigger", (step) => opener(step.trigger_id)],
    !story.mpid && ["MPID", (step) => step.mpid, "name"],
    (has("instrument") || has("class")) && [has("class") ? "Class" : "Traded", scope, "tight"],
    has("qty") && ["Qty", (step) => figure(step.qty) + (step.size ? ` of ${figure(step.size)}` : ""), "number"],
    has("weight") && ["Weight", (step) => step.weight ?? 1, "number"],
    has("adds") && ["Adds", (step) => figure(step.adds), "number"],
    has("share") && ["Share", (step) => step.share && exactly(rounded(step.share_value, 100), step.share), "number"],
    story.limit !== undefined && ["Count", (step) => exactly(rounded(step.value, story.limit), !story.evidence_omitted && step.count), "number"],
  ].filter(Boolean), story.steps.toReversed());
}

const leaks = (story) =>
  table([
    ["After", (leak) => duration(leak.delay_ns / 1e6), "tight"],
    ["Fill", (leak) => leak.execution_id, "mono name"],
    ["Traded", scope, "name"],
    ["Quantity", (leak) => figure(leak.qty), "number"],
  ], story.leaked);

const settings = (story) =>
  Object.entries(story.settings ?? {})
    .filter(([, value]) => value && Object.keys(value).length + (typeof value !== "object") > 0)
    .map(([key, value]) => h("code", {}, `${key} = ${JSON.stringify(value)}`));

export function storyPanel(story) {
  if (story.error) return h("div", { class: "head" }, h("p", {}, story.error), closer());
  const omitted = story.evidence_omitted > 0 && `, without the ${figure(story.evidence_omitted)} oldest`;
  const inForce = settings(story);
  const { statement, citation } = protectionNamed(story.protection);
  return [
    h("div", { class: "head" },
      h("div", {},
        h("div", { class: "sub" }, badge(story.protection), ` ${longName(story.protection)} · trigger `, h("span", { class: "mono" }, story.trigger_id)),
        h("h2", {}, [story.mpid && story.member !== story.mpid && story.member, who(story), scope(story)].filter(Boolean).join(" · ")),
        h("p", {}, stateOf(story), story.state === "blocked" && !story.under && [" for ", age(story.ts)], story.why && ` · ${story.why}`)),
      closer()),
    story.resets_needed.length > 0 && section(story.resets_needed.length > 1 ? "To lift it, in this order" : "To lift it", resets(story)),
    story.steps.length > 0 && story.limit !== undefined && section("The count", climb(story)),
    story.steps.length > 0 && section(["Evidence, newest first", omitted], scrolling("Evidence", evidence(story))),
    section("History", timeline(story)),
    story.leaked.length > 0 && section("Leakage", scrolling("Leakage", leaks(story))),
    inForce.length > 0 && section("Settings then in force", h("div", { class: "settings" }, inForce)),
    statement && section("The rule", stacked(statement, citation)),
  ];
}

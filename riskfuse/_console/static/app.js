// Keeps the page current: the stream says when to ask, and the address says what to ask for.

import { download, follow, get, session } from "./api.js";
import { $, cells, draw, drawRows, h, heading } from "./dom.js";
import { doubt, report } from "./health.js";
import { offerNames } from "./names.js";
import { go, place } from "./place.js";
import { askReport } from "./report.js";
import { askKill, askResetAll, askRpm } from "./requests.js";
import { askNewLimit } from "./settings.js";
import { storyPanel } from "./story.js";
import { totals, VIEWS } from "./views.js";
import { figure, loadProtections, updateAges } from "./words.js";

const PAGE = 200;
const ROWS_MAX = 10_000;
const REST_MS = 150; // between refreshes, so that a storm of triggers does not cause a storm of requests
const LINGER_MS = 400; // how long the last search's rows may stay while the next is answered
const RETRY_MS = 1000;
const STALE_MS = 5000; // asks again anyway, as a load balancer may have sent us to another console
const TABS = Object.keys(VIEWS).filter((name) => VIEWS[name].title);
const ROLES = { viewer: "Viewer", help_desk: "Help Desk", member: "Member" };

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const once = (target, event) => new Promise((resolve) => target.addEventListener(event, resolve, { once: true }));
const viewName = () => (Object.hasOwn(VIEWS, place().view) ? place().view : "blocks");
const page = { limit: PAGE, listed: undefined, shown: undefined, opened: undefined, returnTo: undefined, busy: false, due: false, askedAt: 0 };
const wanted = () => JSON.stringify([viewName(), place().q, place().range]);

function filters() {
  const { q, range } = place();
  const today = range === "today" && `${new Date().toISOString().slice(0, 10)}T00:00:00Z`;
  const minutes = /^\d{1,4}$/.test(range) && new Date(Date.now() - range * 60_000).toISOString();
  return { q, since: today || minutes };
}

async function refresh() {
  page.due = true;
  if (page.busy || !session.user) return;
  page.busy = true;
  while (page.due) {
    Object.assign(page, { due: false, askedAt: Date.now() });
    const named = loadProtections();
    const outcomes = await Promise.allSettled([loadList, loadTotals, loadStory].map((load) => named.then(load)));
    if (outcomes[0].reason) showFailure(outcomes[0].reason);
    report({ failure: outcomes.find((each) => each.reason)?.reason.message });
    await sleep(REST_MS);
  }
  page.busy = false;
}

// Takes away the table, which would otherwise be read as the answer for another tab, search or period.
function clearList(text) {
  Object.assign(page, { listed: undefined, shown: undefined });
  for (const node of [$("rows").tHead, $("above")]) draw(node, null, () => null);
  $("rows").tBodies[0].replaceChildren();
  $("more").hidden = true;
  Object.assign($("empty"), { hidden: false, textContent: text });
}

function clearTotals() {
  draw($("totals"), null, () => null);
  document.title = "riskfuse console";
}

// Rows that answer this very question stay, dimmed, unless the user may no longer see them.
function showFailure({ status }) {
  page.askedAt = 0; // so that the next tick asks again
  if (page.shown === wanted() && status !== 403 && $("rows").tBodies[0].rows.length > 0) return;
  clearList("This could not be loaded.");
  clearTotals();
}

async function loadTotals() {
  const [asked, period] = [wanted(), $("range").selectedOptions[0]?.textContent.replace(/^./, (c) => c.toLowerCase())];
  const sums = { ...(await get("summary", filters())), period };
  if (asked !== wanted()) return;
  draw($("totals"), sums, () => totals(sums));
  document.title = `${sums.blocks ? `(${sums.blocks}) ` : ""}riskfuse console`;
}

async function loadList() {
  const name = viewName();
  const [view, { q }, asked] = [VIEWS[name], place(), wanted()];
  const [list, above] = await Promise.all([get(name, { ...filters(), limit: page.limit }), view.above && get(view.above[0], filters())]);
  if (asked !== wanted()) return;
  const listed = asked + page.limit;
  const body = $("rows").tBodies[0];
  draw($("rows").tHead, name, () => heading(view.columns));
  draw($("above"), [name, above], () => above && view.above[1](above));
  drawRows(body, list.items, (item) => name + view.key(item), (item) => cells(view.columns, item), listed === page.listed && !view.ticks);
  Object.assign(page, { listed, shown: asked });
  markOpenRow();
  const nothing = q ? `Nothing here matches “${q}”.` : view.empty;
  const [isCut, footnote] = [list.total > list.items.length, view.footnote?.(list)];
  Object.assign($("empty"), { hidden: list.total > 0 || Boolean(footnote), textContent: doubt(list) || nothing });
  const cut = isCut && `Showing ${figure(list.items.length)} of ${figure(list.total)}.${view.noExport ? "" : " The export has them all."}`;
  $("more").hidden = !isCut && !footnote;
  $("more").firstChild.textContent = [footnote, cut].filter(Boolean).join(" ");
  $("more").lastChild.hidden = !isCut || page.limit === ROWS_MAX;
}

function markOpenRow() {
  const { trigger } = place();
  for (const row of $("rows").tBodies[0].children) {
    row.classList.toggle("opened", Boolean(trigger) && row.querySelector(".open")?.dataset.key === trigger);
  }
}

async function loadStory() {
  const { trigger } = place();
  if (!trigger) return;
  const story = await get(`triggers/${encodeURIComponent(trigger)}`).catch((error) => ({ error: error.message }));
  if (trigger === place().trigger) draw($("story"), story, () => storyPanel(story));
}

function navigate() {
  const { q = "", range = "", trigger } = place();
  const name = viewName();
  const { tab = name, about, ranged, sibling, noExport } = VIEWS[name];
  draw($("tabs"), name, () => TABS.map((view) =>
    h("button", { "data-key": view, "aria-current": view === tab && "page", click: () => go({ view }) }, VIEWS[view].title)));
  $("about").textContent = about;
  Object.assign($("range"), { value: range, hidden: !ranged });
  Object.assign($("sibling"), { textContent: sibling?.[1], hidden: !sibling });
  $("export").hidden = Boolean(noExport);
  showTools();
  if ($("search").value !== q) $("search").value = q;
  if (trigger !== page.opened) open(trigger);
  if (page.shown && JSON.parse(page.shown)[0] !== name) clearList("Loading…");
  const shown = page.shown;
  setTimeout(() => shown && shown === page.shown && shown !== wanted() && clearList("Loading…"), LINGER_MS);
  page.limit = PAGE;
  refresh();
}

function showTools() {
  const role = session.user?.role;
  const mayAsk = role === "help_desk" || role === "member";
  $("rpm").hidden = $("kill").hidden = role !== "help_desk";
  $("report").hidden = !role;
  $("reset-all").hidden = !mayAsk || viewName() !== "blocks";
  $("add-limit").hidden = !mayAsk || viewName() !== "settings";
}

function open(trigger) {
  if (!page.opened) page.returnTo = document.activeElement;
  page.opened = trigger;
  $("story").hidden = !trigger;
  draw($("story"), null, () => h("p", { class: "head sub" }, "Loading…")); // never one trigger's buttons under another's row
  markOpenRow();
  (trigger ? $("story") : page.returnTo)?.focus();
}

function moveAmongRows(by) {
  const rows = [...$("rows").tBodies[0].children].map((row) => row.querySelector(".open")).filter(Boolean);
  const at = rows.findIndex((each) => each.closest("tr").contains(document.activeElement));
  rows[Math.max(0, Math.min(rows.length - 1, at + by))]?.focus();
  return rows.length > 0;
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  const searching = event.target === $("search");
  const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const view = TABS[event.key - 1];
  if (event.key === "Escape" && page.opened && !searching) go({ trigger: "" });
  else if (event.target === $("range")) return;
  else if (by && !$("story").contains(event.target)) {
    if (!moveAmongRows(by)) return;
  } else if (searching) return;
  else if (event.key === "/") $("search").select();
  else if (view) go({ view });
  else return;
  event.preventDefault();
}

function onEvent(kind, status) {
  if (session.user && JSON.stringify(session.user) !== JSON.stringify(status.user)) location.reload();
  const { name, role, firm } = (session.user = status.user);
  const doubted = doubt();
  $("prefix").textContent = status.prefix === "riskfuse" ? "console" : status.prefix;
  draw($("user"), status.user, () => [h("strong", {}, name), ` ${ROLES[role]}${firm ? `, ${firm}` : ""}`]);
  showTools();
  $("sign-out").hidden = !session.token;
  report({ status, lost: undefined });
  if (kind === "change" || VIEWS[viewName()].ticks || doubted !== doubt() || Date.now() - page.askedAt > STALE_MS) refresh();
}

async function signIn() {
  if (session.user) signOut(); // the token was withdrawn, so what it showed must go too
  $("sign-in-error").textContent = session.token ? "That token is not known." : "";
  $("sign-in").showModal();
  await once($("sign-in"), "close");
  session.token = $("token").value.trim();
  $("token").value = "";
}

function signOut() {
  session.token = undefined;
  location.reload();
}

async function stayConnected() {
  for (;;) {
    try {
      await follow(onEvent);
      if (document.hidden) await once(document, "visibilitychange");
    } catch (error) {
      if (error.status === 401) await signIn();
      else {
        report({ lost: error });
        $("empty").textContent = doubt(); // an old "Nothing is blocked" must not stay
        await sleep(RETRY_MS);
      }
    }
  }
}

function tick() {
  $("clock").textContent = `${new Date().toISOString().slice(11, 19)} UTC`;
  updateAges();
}

$("search").addEventListener("input", () => go({ q: $("search").value }, { replace: true }));
$("search").after(offerNames($("search")));
$("range").addEventListener("change", () => go({ range: $("range").value }));
$("export").addEventListener("click", () => download(viewName(), { ...filters(), format: "spreadsheet" }, `riskfuse-${viewName()}.csv`));
$("sibling").addEventListener("click", () => go({ view: VIEWS[viewName()].sibling[0] }));
$("reset-all").addEventListener("click", askResetAll);
$("add-limit").addEventListener("click", askNewLimit);
$("report").addEventListener("click", askReport);
$("more").lastChild.addEventListener("click", () => refresh((page.limit = Math.min(ROWS_MAX, page.limit * 3))));
$("rows").addEventListener("click", ({ target }) => {
  if (!target.closest("button") && getSelection().isCollapsed) target.closest("tr")?.querySelector(".open")?.click();
});
$("rpm").addEventListener("click", () => askRpm());
$("kill").addEventListener("click", askKill);
$("ask-close").addEventListener("click", () => $("ask").close());
$("sign-out").addEventListener("click", signOut);
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  $("sign-in").close();
});
addEventListener("unhandledrejection", (event) => { // such as an export, or a form that could not be fetched
  if (!event.reason.fromApi) return;
  event.preventDefault();
  report({ failure: event.reason.message });
});
addEventListener("keydown", onKey);
addEventListener("popstate", navigate);
setInterval(tick, 1000);
tick();
navigate();
stayConnected();

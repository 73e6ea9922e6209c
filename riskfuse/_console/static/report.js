// Asks for a firm's report, and saves it.

import { download, session } from "./api.js";
import { choice, input, labelled, open, outcome } from "./dialog.js";
import { h } from "./dom.js";
import { withNames } from "./names.js";
import { sentence } from "./words.js";

const PATIENCE_MS = 660_000; // a little over the console's own limit

export function askReport() {
  const { firm } = session.user;
  const day = (name, value) => h("input", { name, value, type: "date", min: "2000-01-01", max: "2200-01-01" });
  const run = async ({ first, last, format, firm: name = firm }) => {
    const period = { since: first && `${first}T00:00:00Z`, until: last && `${last}T23:59:59.999999999Z` };
    const file = `riskfuse-report-${name.replace(/[^\w.-]+/g, "_")}.${format}`;
    const error = await download("report", { firm: name, format, ...period }, file, PATIENCE_MS).catch((failure) => failure);
    return () => {
      if (error) outcome("bad", "No report", sentence(error.message));
      else outcome("good", "Saved", `The report is in your downloads, as ${file}.`);
      return false;
    };
  };
  open({
    title: firm ? `Report for ${firm}` : "Report for a firm",
    effect: "Every block in force in these days, with its arithmetic, settings, reset and leaked fills. It shows no other firm's events.",
    verb: "Download",
    waiting: ["Making the report", "The days are replayed and verified, which may take minutes."],
    fields: [
      !firm && labelled("Firm", withNames(input("firm", undefined, true), () => "firm")),
      h("div", { class: "grid" },
        labelled("First day (UTC)", day("first", new Date().toISOString().slice(0, 10)), "Empty for the start of the history."),
        labelled("Last day (UTC)", day("last"), "Empty for now.")),
      labelled("Format", choice("format", { html: "HTML", csv: "CSV" })),
    ],
    run,
  });
}

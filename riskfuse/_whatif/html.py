"""Renders a study as one HTML file. It has no script and fetches nothing, so it can be mailed or kept."""

from pathlib import PurePath

from riskfuse._text.html import templates_in
from riskfuse._text.wording import counted, duration, figure, period
from riskfuse._whatif import charts, tables
from riskfuse._whatif.recommending import toml_of
from riskfuse._whatif.simulation import SOON_MS
from riskfuse._whatif.study import Study
from riskfuse._whatif.warnings import extent


def report(study: Study) -> str:
    templates = templates_in(__package__)
    templates.filters.update(counted=counted, duration=duration, figure=figure, period=period)
    templates.globals.update(charts=charts, tables=tables)
    before, after = (PurePath(name).name for name in study.names)
    return templates.get_template("report.html.j2").render(
        study=study,
        title=f"What if: {after} in place of {before}",
        extent=extent(study.recording),
        toml=toml_of(study.sweeps),
        soon_ms=SOON_MS,
    )

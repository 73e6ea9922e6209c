"""Renders a study as one HTML file. It has no script and fetches nothing, so it can be mailed or kept."""

from pathlib import PurePath

import jinja2

from riskfuse._text.terminal import escaped
from riskfuse._text.wording import counted, duration, figure, period
from riskfuse._whatif import charts, tables
from riskfuse._whatif.recommending import toml_of
from riskfuse._whatif.simulation import SOON_MS
from riskfuse._whatif.study import Study
from riskfuse._whatif.warnings import extent


def report(study: Study) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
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


def _printable(value: object) -> object:
    """Rounds a coordinate, or spells out the control characters in a name. Jinja escapes the HTML next."""
    if isinstance(value, float):
        return round(value, 1)
    return "\n".join(map(escaped, value.split("\n"))) if type(value) is str else value

"""HTML and SVG. All text is escaped unless `tag` made it, so no name from a file can become markup."""

from html import escape

from riskfuse._text.terminal import escaped


class Markup(str):
    __slots__ = ()


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An attribute's underscores become hyphens, and a closing one is dropped: `class_`, `aria_label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(value)}"' for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, Markup) else _text(child) for child in children)
    return Markup(f"<{name}{pairs}>{inner}</{name}>")


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1f}"
    return "\n".join(escape(escaped(line)) for line in str(value).split("\n"))

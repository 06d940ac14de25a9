"""HTML and SVG in which a user's text stays text."""

import html


class Markup(str):
    """What is markup already. Any other string is escaped."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Return an element. An attribute ``class_`` becomes ``class``, and ``a_b`` becomes ``a-b``."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(_short(value))}"'
        for key, value in attributes.items()
    )
    content = "".join(x if isinstance(x, Markup) else _escaped(x) for x in children)
    return Markup(f"<{name}{settings}>{content}</{name}>")


def figure(width: float, height: float, label: str, *children: str) -> Markup:
    """Return an SVG of a size in pixels. The ``label`` is for those who cannot see it."""
    box = f"0 0 {width:.0f} {height:.0f}"
    return tag("svg", *children, viewBox=box, width=round(width), role="img", aria_label=label)


def _short(value: object) -> str:
    return f"{round(value, 1):g}" if isinstance(value, float) else str(value)


def _escaped(text: str) -> str:
    return html.escape("".join(c if c.isprintable() else " " for c in text))

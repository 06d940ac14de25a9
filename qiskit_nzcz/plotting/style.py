"""What all figures share. They are made without pyplot, so no global state is touched."""

import io
from typing import Any

from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"
CURVES = {
    "net_zero": {"color": BLUE, "label": "Net-Zero"},
    "unipolar": {"color": ORANGE, "label": "unipolar"},
    "sudden": {"color": RED, "label": "sudden"},
    "optimized": {"color": GREEN, "label": "optimized"},
    "unipolar_raw": {"color": RED, "label": "unipolar, no predistortion"},
    "net_zero_at_sweet_spot": {"color": GREEN, "label": "Net-Zero at the sweet spot"},
    "net_zero_off_sweet_spot": {"color": BLUE, "label": "Net-Zero off it"},
}
"""The colour and the label of each kind of gate."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook, whether or not pyplot was imported."""
        return png(self)


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Array]:
    """Return a figure, and its axes as a flat array."""
    figure = _Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def titled(source: str, title: str, columns: int = 2) -> tuple[Figure, Array]:
    """Return a row of panels, under a title that says where the data came from."""
    figure, axes = panels(1, columns, (9.5 if columns > 1 else 6.5, 3.7))
    figure.suptitle(f"{title}\n({plain(source)})", fontsize=10)
    return figure, axes


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """Return a figure as a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()

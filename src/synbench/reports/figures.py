"""One look for every plot, and the stamp that says where its data came from."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.records.files import replace_file
from synbench.records.manifest import RunRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAVED_AS = ("png", "pdf")
_NO_LAYOUT: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}
_STYLE: Any = {
    # Okabe and Ito's colours, which colour-blind readers can tell apart.
    "axes.prop_cycle": "cycler(color=['#0072B2', '#D55E00', '#009E73', '#CC79A7', '#E69F00', "
    "'#56B4E9', '#000000'])",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.alpha": 0.25,
    "font.size": 9,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}


@contextmanager
def styled_figure(title: str, origin: str, simulated: bool) -> Iterator["Figure"]:
    """Draw inside the block. Users' text in `title` and `origin` is never read as mathematics."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(7, 4), layout="constrained")
        # Not bold: every further font that a PDF embeds costs as much time as the drawing.
        figure.suptitle(title, x=0.01, ha="left", size=12, parse_math=False)
        figure.supxlabel(
            f"{'SIMULATED · ' if simulated else ''}{origin}",
            x=0.99,
            ha="right",
            fontsize=7.5,
            color="#B3261E" if simulated else "0.4",
            parse_math=False,
        )
        yield figure


def origin_of(run: RunRecord) -> str:
    return f"{run.chip}, die {run.die}" if run.die else run.chip


def picture_of(figure: "Figure", kind: str = "png") -> bytes:
    """`kind` is png, pdf or svg."""
    import matplotlib

    picture = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which the user can see without a warning.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=kind, dpi=140)
    return picture.getvalue()


def save_figure(figure: "Figure", stem: Path) -> None:
    """As PNG for the screen, and as PDF for a paper."""
    import matplotlib

    for kind in _SAVED_AS:
        replace_file(stem.with_name(f"{stem.name}.{kind}"), picture_of(figure, kind))
        with matplotlib.rc_context(_NO_LAYOUT):  # With any engine, even "none", it is drawn twice.
            figure.set_layout_engine(None)


def remove_figure(stem: Path) -> None:
    for kind in _SAVED_AS:
        stem.with_name(f"{stem.name}.{kind}").unlink(missing_ok=True)

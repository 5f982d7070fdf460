"""The look of the plots in docs/."""

import matplotlib
from matplotlib.figure import Figure

from benches.common.harness import ROOT

COLOURS = {
    "blended": "#0072b2",
    "sfw-if": "#009e73",
    "gmp": "#d55e00",
    "sfw": "#d55e00",
    "rigl": "#009e73",
    "sgd": "#777777",
    "adam": "#777777",
}


def save(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eeeeee")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(ROOT / "docs" / f"{name}.svg", metadata={"Date": None})

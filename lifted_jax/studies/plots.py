"""Plots of results. Users' text is never read as mathematics."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lifted_jax.formats.text import PathLike
from lifted_jax.formats.writing import replacing, require_writable

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SAMPLER_COLOURS = {"standard": 0, "orbital": 1, "drag": 2}


@contextlib.contextmanager
def panels(
    path: PathLike, count: int, title: str, columns: int = 3, **sharing: Any
) -> Iterator[list[Any]]:
    """Axes to draw on; the figure is written when the block ends."""
    from matplotlib.figure import Figure

    suffix = require_writable(path, PLOT_SUFFIXES)
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = Figure(
        figsize=(max(6, 4.8 * columns), 3.7 * rows + 0.3), dpi=110, layout="constrained"
    )
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for unused in axes[count:]:
        unused.remove()
    figure.suptitle(literal(title))
    yield axes[:count]
    for each in axes[:count]:
        each.grid(alpha=0.25)
        if each.get_legend_handles_labels()[0]:
            each.legend(fontsize="small")
    with replacing(path) as file:
        figure.savefig(file, format=suffix[1:])


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def colour_of(sampler: str, number: int) -> str:
    return COLOURS[_SAMPLER_COLOURS.get(sampler, number) % len(COLOURS)]


def plot_comparison(path: PathLike, title: str, results: Mapping[str, Mapping[str, Any]]) -> None:
    """Each sampler's marginals of the last value with error bars, and the errors alone."""
    with panels(path, 2, title) as (left, right):
        for number, (name, result) in enumerate(results.items()):
            means, errors = (
                np.array([row[-1] for row in result[key]], float) for key in ("marginals", "stderr")
            )
            places = np.arange(len(means)) + 0.2 * (number - (len(results) - 1) / 2)
            label = name + " (not converged)" * (not result["converged"])
            style = {
                "color": colour_of(name, number),
                "label": label,
                "markersize": 3,
                "rasterized": len(means) > 2000,
            }
            left.errorbar(places, means, 2 * errors, fmt="o", **style)
            right.plot(places, errors, "o", **style)
        left.set(xlabel="variable number", ylabel="P(last value) ± 2 standard errors")
        right.set(xlabel="variable number", ylabel="standard error", ylim=(0, None))


def plot_bounds(
    path: PathLike, title: str, unit: str, results: Mapping[str, Mapping[str, Any]]
) -> None:
    """A panel for each sampler: both bounds over time, and the exact curve where there is one."""
    with panels(path, len(results), title, sharex=True, sharey=True) as axes:
        for number, (each, (name, result)) in enumerate(zip(axes, results.items(), strict=True)):
            censored = f": {result['censored']} of {result['num_pairs']} pairs censored"
            each.set(title=name + censored * (result["censored"] > 0), xlabel=unit)
            _draw_bounds(each, result, colour_of(name, number))
        has_lag = result["tv_lower"] is not None
        label = "total variation distance from π" if has_lag else "share of pairs apart"
        axes[0].set(ylabel=label, xlim=(0, None))


def _draw_bounds(axis: Any, result: Mapping[str, Any], colour: str) -> None:
    def steps(curve: Mapping[str, Any], style: str, where: str, label: str) -> None:
        axis.step(curve["t"], curve["value"], style, where=where, color=colour, label=label)

    axis.set(ylim=(-0.02, 1.02))
    axis.set_xscale("symlog", linthresh=1, linscale=0.3)
    if result["mixing_time_upper"] is None:
        steps(result["survival"], ":", "post", "share of pairs apart (no bound)")
    else:
        steps(upper := result["tv_upper"], "-", "post", "upper bound, 95% band")
        band = upper["t"], upper["low"], upper["high"]
        axis.fill_between(*band, step="post", color=colour, alpha=0.25, linewidth=0)
    if result["tv_lower"] is not None:
        steps(result["tv_lower"], "--", "pre", "lower bound")
        axis.axhline(result["epsilon"], color="grey", linewidth=0.8)
    if exact := result.get("tv_exact"):
        axis.plot(exact["t"], exact["value"], color="black", linewidth=1, label="exact")

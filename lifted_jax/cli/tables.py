"""Each command's report as a short text for a person."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifted_jax.formats.results import estimate_text
from lifted_jax.mixing.plots import bracket_text

Report = dict[str, Any]
_MOST_ROWS, _MOST_NAMES, _MOST_VALUES = 12, 6, 6
_SETTINGS = (
    *("sampler", "kernel", "scan", "orbit", "backend"),
    *("fugacity", "beta", "field", "colors", "observed"),
)
_HEADLINES = {
    "symmetries": ("log10_order", "num_variable_orbits", "num_feature_orbits", "seconds"),
    "sample": ("rhat_max", "converged"),
    "couple": ("mixing_time_lower", "mixing_time_upper", "censored"),
    "mixing": ("speedup_lower", "speedup_upper"),
    "exact": ("num_states", "num_orbits", "spectral_gap", "mixing_time"),
    "accumulate": ("distance_mean", "distance_deviation"),
    "check": ("passed",),
}


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "".join(each if each.isprintable() else "?" for each in str(value))


def _table(rows: Sequence[Sequence[Any]]) -> str:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [
        max(len(row[at]) for row in cells if at < len(row)) for at in range(max(map(len, cells)))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _more(total: int, what: str) -> str:
    return (
        f"\n... and {total - _MOST_ROWS:,} more {what}; --json gives all"
        if total > _MOST_ROWS
        else ""
    )


def _marginals(report: Report) -> str:
    width = min(max(map(len, report["marginals"])), _MOST_VALUES)
    values = [1] if width == 2 else range(width)
    rows = [["variable", *(f"P({value})" for value in values)]]
    for at, (name, row) in enumerate(
        zip(report["variables"][:_MOST_ROWS], report["marginals"], strict=False)
    ):
        errors = report["stderr"][at] if "stderr" in report else None
        rows.append(
            [
                name,
                *(
                    estimate_text(row[v], errors[v]) if errors else row[v]
                    for v in values
                    if v < len(row)
                ),
            ]
        )
    return _table(rows) + _more(len(report["variables"]), "variables")


def symmetries(settings: Report, report: Report) -> str:
    order = (
        int(report["order"]) if report["log10_order"] < 24 else f"10^{report['log10_order']:.4f}"
    )
    summary = [
        ["variables", report["num_variables"]],
        ["group", report["scope"]],
        ["order", order],
        ["generators", report["num_generators"]],
        ["variable orbits", report["num_variable_orbits"]],
        ["feature orbits", report["num_feature_orbits"]],
    ]
    largest = sorted(report["variable_orbits"], key=len, reverse=True)
    orbits = [
        [len(each), " ".join(each[:_MOST_NAMES]) + " ..." * (len(each) > _MOST_NAMES)]
        for each in largest[:_MOST_ROWS]
    ]
    listing = _table([["size", "orbit"], *orbits]) + _more(len(largest), "orbits")
    return f"{_table(summary)}\n\n{listing}"


def _schedule(settings: Report, report: Report) -> str:
    return (
        f"{_cell(settings['model'])}: {report['num_chains']:,} chains, {report['burn_in']:,} + "
        f"{report['num_steps']:,} steps, a record every {report['thin']:,}"
    )


def _run_rows(reports: Sequence[Report]) -> list[list[Any]]:
    name = next(iter(reports[0]["statistics"]))
    statistics = [report["statistics"][name] for report in reports]
    return [
        [
            f"mean {name.replace('_', ' ')}",
            *(estimate_text(each["mean"], each["stderr"]) for each in statistics),
        ],
        [
            "mean error of a marginal",
            *(f"{np.mean(np.concatenate(each['stderr'])):.2g}" for each in reports),
        ],
        ["largest R-hat", *(f"{each['rhat_max']:.3f}" for each in reports)],
        ["smallest ESS", *(f"{each['ess_min']:,.0f}" for each in reports)],
        ["converged", *(each["converged"] for each in reports)],
        [
            "million updates a second",
            *(f"{each['updates_per_second'] / 1e6:,.1f}" for each in reports),
        ],
        ["orbit moves", *(each["orbit_method"] for each in reports)],
    ]


def sample(settings: Report, report: Report) -> str:
    return f"{_schedule(settings, report)}\n\n{_table(_run_rows([report]))}\n\n{_marginals(report)}"


def compare(settings: Report, report: Report) -> str:
    reports = list(report["samplers"].values())
    rows = [["", *report["samplers"]], *_run_rows(reports)]
    return f"{_schedule(settings, reports[0])}\n\n{_table(rows)}"


def couple(settings: Report, report: Report) -> str:
    times = np.sort([np.inf if each is None else each for each in report["meeting_times"]])
    quantiles = [times[math.ceil(share * len(times)) - 1] for share in (0.5, 0.9, 1)]
    unit = "sweeps" if settings["scan"] == "chromatic" else "steps"
    rows = [
        ["pairs", report["num_pairs"]],
        ["lag", report["lag"]],
        ["step limit", report["max_steps"]],
        ["a pair has met on", report["orbit_test"]],
        ["censored pairs", report["censored"]],
        [
            "meeting time: median, 90%, all",
            ", ".join("censored" if np.isinf(each) else str(int(each)) for each in quantiles),
        ],
    ]
    if report["tv_upper"] is not None:
        upper, safer = report["mixing_time_upper"], report["mixing_time_upper_95"]
        bound = (
            "no claim"
            if upper is None
            else f"{upper:,} {unit} ({_cell(safer)} with 95% confidence)"
        )
        rows.append(
            [
                f"mixing time to {report['epsilon']:g}: at least",
                f"{report['mixing_time_lower']:,} {unit}",
            ]
        )
        rows.append([f"mixing time to {report['epsilon']:g}: at most", bound])
    return _table(rows)


def describe(settings: Report) -> str:
    """The model, and the settings that shape the answer."""
    keys = "family", "fugacity", "beta", "field", "colors", "evidence", "kernel", "start"
    given = [f"{key} {_cell(settings[key])}" for key in keys if settings.get(key) is not None]
    return ", ".join([_cell(settings["model"]), *given])


def mixing(settings: Report, report: Report) -> str:
    rows = [["chain", f"{report['unit']} to mix"]]
    rows += [[name, bracket_text(each)] for name, each in report["samplers"].items()]
    text = report["conclusion"]
    if "start is symmetric" in text:
        text += " Try an asymmetric --start, such as greedy or zeros, or worst."
    return f"{describe(settings)}\n\n{_table(rows)}\n\n{textwrap.fill(text, 88)}"


def exact(settings: Report, report: Report) -> str:
    labels = {
        "num_states": "states",
        "num_orbits": "their orbits",
        "log_partition": "log partition function",
        "spectral_gap": "spectral gap",
        "mixing_time": f"mixing time to {report['epsilon']:g}, worst start",
        "mixing_time_from_start": f"mixing time to {report['epsilon']:g}, from the start",
        "rho_mean": "mean rho",
        "rho_worst": "worst rho",
        "path_coupling_bound": "path-coupling bound",
    }
    rows = [[label, report[key]] for key, label in labels.items() if key in report]
    return f"{_table(rows)}\n\n{_marginals(report)}"


def fit(settings: Report, report: Report) -> str:
    weights = zip(
        report["weights"][:_MOST_ROWS], report["stderr"], report["weight_names"], strict=False
    )
    rows = [
        ["weight", "of"],
        *([estimate_text(weight, error), name] for weight, error, name in weights),
    ]
    summary = [[key, report[key]] for key in ("fugacity", "converged") if key in report]
    return f"{_table(rows)}{_more(len(report['weights']), 'weights')}\n\n{_table(summary)}"


def run(settings: Report, report: Report) -> str:
    parts = []
    for name in dict.fromkeys(row["experiment"] for row in report["table"]):
        rows = [row for row in report["table"] if row["experiment"] == name]
        varied = [key for key in _SETTINGS if len({row.get(key) for row in rows}) > 1]
        columns = ["model", *varied, *_HEADLINES[rows[0]["task"]]]
        parts.append(
            f"{name}\n{_table([columns, *([row.get(key) for key in columns] for row in rows)])}"
        )
    return "\n\n".join([*parts, f"In {_cell(report['output'])}: {', '.join(report['files'])}"])


def check(settings: Report, report: Report) -> str:
    results = report["backends"].values()
    rows = [["", *report["backends"]]]
    for name in next(iter(results))["checks"]:
        rows.append([name, *("right" if each["checks"][name] else "WRONG" for each in results)])
    for scan, label in (("random", "random scan"), ("chromatic", "sweeps")):
        speeds = (round(each["updates_per_second"][scan] / 1e6) for each in results)
        rows.append([f"Ising torus:32, {label}: million updates a second", *speeds])
    absent = (f"\n{name} cannot run: {reason}" for name, reason in report["unavailable"].items())
    return _table(rows) + "".join(absent)

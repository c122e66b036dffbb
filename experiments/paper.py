"""Reproduce the paper: run its study, then print each result beside the published one."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import lifted_jax as lj

# Vertices, edges and seconds; for the network also the feature orbits without and with evidence.
_TABLE_1 = {
    "smokers:20": (1740, 2120, 0.04, 7, 238),
    "smokers:50": (10_200, 10_350, 0.15, 7, 1244),
    "smokers:100": (40_700, 50_600, 0.81, 7, 6237),
    "smokers:250": (251_750, 314_000, 22.5, 7, 30_192),
    "smokers:500": (1_003_500, 1_253_000, 261.3, 7, 78_303),
    "grid:20": (800, 1160, 0.02),
    "grid:50": (5000, 7400, 0.03),
    "grid:100": (20_000, 29_800, 0.2),
    "grid:250": (125_000, 187_000, 0.6),
    "grid:500": (500_000, 749_000, 2.5),
}
_ORBIT_COUNTS = {"grid:3": 102, "cliques:3": 70, "complete:3": 10}


def _print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"{title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def _beside(ours: float, theirs: float) -> str:
    return f"{ours:,} ({theirs:,})"


def report(table: list[dict[str, Any]]) -> None:
    searches = [row for row in table if row["task"] == "symmetries"]
    with_evidence = {
        row["model"]: row["num_feature_orbits"] for row in searches if row.get("observed")
    }
    rows = []
    for row in (each for each in searches if not each.get("observed")):
        ours = [row["paper_graph_vertices"], row["paper_graph_edges"], round(row["seconds"], 3)]
        ours += [row["num_feature_orbits"], with_evidence.get(row["model"])]
        rows.append([row["model"], *map(_beside, ours, _TABLE_1[row["model"]]), "", ""][:6])
    header = ["model", "vertices", "edges", "seconds", "feature orbits", "with 10% evidence"]
    _print_table("Table 1, with the paper's figures in brackets", header, rows)
    rows = [
        [row["model"], _beside(row["num_orbits"], _ORBIT_COUNTS[row["model"]])]
        for row in table
        if row["task"] == "exact"
    ]
    _print_table("Orbits on {0,1}^9", ["model", "orbits"], rows)
    cells: dict[str, list[str]] = {}
    for row in (each for each in table if each["task"] == "accumulate"):
        cells.setdefault(row["model"], [row["model"], f"{row['steps']:,}"]).append(
            f"{row['distance_mean']:.4f} ± {row['distance_deviation']:.4f}"
        )
    header = ["model", "steps", "insert/delete", "drag", "orbital"]
    _print_table("Figures 5 to 7: the last distance, over chains", header, list(cells.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setting", choices=("quick", "full"))
    parser.add_argument("--output", help="the study's directory (results/paper-SETTING)")
    arguments = parser.parse_args()
    config = Path(__file__).parents[1] / "configs" / f"paper-{arguments.setting}.toml"
    output = arguments.output or f"results/paper-{arguments.setting}"
    command = [sys.executable, "-m", "lifted_jax", "run", str(config), "--output", output]
    if status := subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode:
        return status
    report(lj.read_study(output).table)
    print(f"The figures are in {output}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())

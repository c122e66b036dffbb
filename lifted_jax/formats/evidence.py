"""Evidence files for models other than Markov logic networks."""

import re

from lifted_jax.errors import InputError, warn
from lifted_jax.formats.delimited import read_rows
from lifted_jax.formats.json_text import read_json
from lifted_jax.formats.text import Source
from lifted_jax.formats.uai import read_uai_evidence
from lifted_jax.models.model import Model

_TRUTH_VALUES = {"true": 1, "false": 0}


def observe(model: Model, source: Source, *, uai: bool) -> Model:
    """Read a JSON object, `name=value` or CSV lines, or with `uai` or that suffix UAI evidence."""
    if source.text.lstrip().startswith("{"):
        with source.at(None):
            return model.with_evidence(read_json(source))
    content = "\n".join(line for _, line in source.lines() if line[0] != "#")
    if not content:
        warn(f"{source.name} is empty, so nothing is observed")
    if re.search(r"(?i)[=,;]|\bvalue\b", content) or not (uai or ".evid" in source.name.lower()):
        observations = _named_values(source)
    else:
        observations = read_uai_evidence(source)
    evidence: dict[str, int] = {}
    for line, name, value in observations:
        if evidence.setdefault(name, value) != value:
            cause = f"contradictory evidence: {name} is {evidence[name]} and {value}"
            raise source.error(line, cause)
    try:
        return model.with_evidence(evidence)
    except InputError:
        for line, name, value in observations:  # again one by one, to find the line
            with source.at(line):
                model.with_evidence({name: value})
        raise


def _named_values(source: Source) -> list[tuple[int, str, int]]:
    if re.search(r"(?im)^(?!sep=)[^#\n]*=", source.text):
        lines = ((at, line) for at, line in source.lines() if line[0] != "#")
        rows = [(at, [cell.strip() for cell in line.rsplit("=", 1)]) for at, line in lines]
    elif re.search("[,;\t]", source.text) or not source.text.strip():
        rows = read_rows(source)
    else:  # "3 0" is variable 3 at value 0 to some, and a DIMACS unit clause to others
        rows = [(at, [line]) for at, line in source.lines() if line[0] != "#"]
    titles = [cell.lower() for cell in rows[0][1]] if rows else []
    if "value" in titles:
        backwards = titles[0] == "value"
        rows = [(line, cells[::-1] if backwards else cells) for line, cells in rows[1:]]
    observations = []
    for line, cells in rows:
        if len(cells) != 2:
            cause = "expected NAME=VALUE or NAME,VALUE; UAI evidence needs the suffix .evid"
            raise source.error(line, cause)
        value = _TRUTH_VALUES.get(cells[1].lower())
        value = source.integer(line, cells[1], "a value") if value is None else value
        observations.append((line, cells[0], value))
    return observations

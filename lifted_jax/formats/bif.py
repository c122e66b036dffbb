"""BIF, the Bayesian interchange format."""

import functools
from typing import Any

import numpy as np

from lifted_jax.errors import InputError, require_choice
from lifted_jax.formats.bayesian import BayesianNetwork
from lifted_jax.formats.text import Source
from lifted_jax.models.factor_model import FactorModel

# The format treats commas and bars as white space.
_GRAMMAR = r"""
start: (network | variable | probability)*
network: "network"i WORD* "{" _PROPERTY* "}" ";"?
variable: "variable"i WORD "{" _PROPERTY* _type _PROPERTY* "}" ";"?
_type: "type"i "discrete"i "[" WORD "]" "{" WORD* "}" ";"?
probability: "probability"i scope "{" (table | default | row | _PROPERTY)* "}" ";"?
scope: "(" WORD+ ")"
table: "table"i WORD+ ";"
default: "default"i WORD+ ";"
row: scope WORD+ ";"
_PROPERTY: /property\s("[^"]*"|[^;"])*;/i
WORD: /"[^"\n]*"|((?!\/[\/*])[^\s{}()\[\];,|"])+/
%ignore /[\s,|]+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""


@functools.cache
def _parser() -> Any:
    import lark

    return lark.Lark(_GRAMMAR, parser="lalr")


def read_bif(source: Source) -> FactorModel:
    import lark

    try:
        blocks = _parser().parse(source.text).children
    except lark.UnexpectedInput as error:
        if getattr(getattr(error, "token", None), "type", "") == "$END":
            raise source.truncated("it ends within a block") from None
        found = source.text[error.pos_in_stream or 0 :][:30].partition("\n")[0]
        raise source.error(error.line, f"this is not discrete BIF: unexpected {found!r}") from None
    network = BayesianNetwork(source.name)
    for name, count, *values in (each.children for each in blocks if each.data == "variable"):
        with source.at(name.line):
            if source.integer(name.line, count, "the number of values") != len(values):
                raise InputError(f"{name} declares {count} values, but lists {len(values)}")
            network.add_variable(_names([name])[0], _names(values))
    for scope, *entries in (each.children for each in blocks if each.data == "probability"):
        child, *parents = _names(scope.children)
        with source.at(scope.children[0].line):
            network.add_table(child, parents, _table(source, network, child, parents, entries))
    with source.at(None):
        return network.model()


def _names(words: list[Any]) -> list[str]:
    return [str(word).strip('"') for word in words]


def _table(
    source: Source, network: BayesianNetwork, child: str, parents: list[str], entries: list[Any]
) -> np.ndarray:
    table = np.full(network.shape_of(child, parents), np.nan)
    # A row overrides a whole table, which overrides a default.
    for entry in sorted(entries, key=lambda each: ("default", "table", "row").index(each.data)):
        words = entry.children[entry.data == "row" :]
        numbers = source.reals([word.line for word in words], words, "a probability")
        with source.at(words[0].line):
            if entry.data == "table":
                table = network.shaped(child, parents, numbers, child_is_slowest=True)
                continue
            given = _names(entry.children[0].children) if entry.data == "row" else []
            if len(numbers) != table.shape[-1] or len(given) not in (0, len(parents)):
                raise InputError(
                    f"a row of {child} needs {len(parents)} values of its parents and "
                    f"{table.shape[-1]} probabilities"
                )
            place = []
            for parent, value in zip(parents, given, strict=False):
                require_choice(f"a value of {parent}", value, network.values_of(parent))
                place.append(network.values_of(parent).index(value))
            table[tuple(place)] = numbers
    for missing in np.argwhere(np.isnan(table))[:1]:
        values = [network.values_of(x)[at] for x, at in zip(parents, missing, strict=False)]
        raise InputError(f"{child} has no probabilities for ({', '.join(values)})")
    return table

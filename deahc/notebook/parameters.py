"""Notebook parameters, understood however papermill, YAML or a shell delivers them."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from deahc import checks
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.methods import METHODS
from deahc.notebook.reading import READINGS
from deahc.problems import bbob
from deahc.problems.catalogue import NAMES

MAX_TRIALS = 100_000
MAX_DIMENSION = 5_000
MAX_POPULATION = 10_000
MAX_BUDGET_SCALE = 1_000
_ABSENT = ("", "none", "null", "~", "{}", "[]")
_OUTSIDE_BRACKETS = r"(?![^(]*\))"  # so that "SHADE (H=5, p=0.1)" is one label
_LABEL_AND_ITEM = rf"(.*?)\s*={_OUTSIDE_BRACKETS}\s*(.*)"
Converter = Callable[[str, Any], Any]


def _number(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"\s*[-+]?\d[\d.]*,[\d,.]+(e[-+]?\d+)?\s*", value, re.IGNORECASE):
        raise ValueError(
            f"{name} = {value!r} has a comma; write one number, with a decimal point and "
            "no thousands separator"
        )
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return value


def whole(low: int, high: int) -> Converter:
    return lambda name, value: checks.whole(name, _number(name, value), low, high)


def _real(low: float, high: float) -> Converter:
    return lambda name, value: checks.real(name, _number(name, value), low, high)


def _items(value: Any) -> list[Any]:
    """The items of a list, a mapping or a text. One that has a label is kept whole."""
    if isinstance(value, Mapping):
        return [{label: item} for label, item in value.items()]
    if isinstance(value, str):
        items: list[str] = []
        for part in re.split(f"[,;]{_OUTSIDE_BRACKETS}", value.strip("[]")):
            items += [part] if "=" in part else re.findall(r"""[^\s,;\[\]()'"]+""", part)
        return items
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def list_of(convert: Converter) -> Converter:
    def convert_all(name: str, value: Any) -> list[Any]:
        if isinstance(value, str) and re.search(r"\d,0\d", value):
            raise ValueError(f"{name} = {value!r} seems to have a thousands separator; drop it")
        found = [convert(name, item) for item in _items(value)]
        if not found:
            raise ValueError(f"{name} is empty")
        return [item for place, item in enumerate(found) if item not in found[:place]]

    return convert_all


def _labelled(convert: Converter) -> Converter:
    """`label=item` or `{label: item}` gives the latter, which papermill can pass on."""

    def convert_item(name: str, item: Any) -> Any:
        if isinstance(item, str) and (pair := re.fullmatch(_LABEL_AND_ITEM, item.strip())):
            item = {pair[1]: pair[2]}
        if not isinstance(item, dict) or len(item) != 1:
            return convert(name, item)
        ((label, value),) = item.items()
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise ValueError(f"a label in {name} must be one line of text, not {label!r}")
        return {label: convert(name, value)}

    return convert_item


def _optional(convert: Converter) -> Converter:
    def convert_if_given(name: str, value: Any) -> Any:
        return None if str(value).strip().lower() in _ABSENT else convert(name, value)

    return convert_if_given


def is_own_thing(value: Any) -> bool:
    """Whether this is a function, a `Problem` or a composed algorithm, and not the name of one."""
    return callable(value) or isinstance(value, Algorithm)


def _named_or_own(what: str, valid: Iterable[str]) -> Converter:
    def convert_name(_: str, value: Any) -> Any:
        if is_own_thing(value):
            return value
        if re.fullmatch(r"[\w.]+:[\w.]+", str(value)):
            return re.sub(r"\.py:", ":", value)
        try:
            return checks.one_of(what, value, valid)
        except ValueError as error:
            raise ValueError(f"{error}, or your own as module:name") from None

    return convert_name


def _one_or_sweep(convert: Converter) -> Converter:
    def convert_some(name: str, value: Any) -> Any:
        if isinstance(value, str) and "." not in value and re.search(r"\d,\d", value):
            raise ValueError(
                f"{name} = {value!r} has a comma; write decimal points, as in 0.5, "
                "or 0.5,0.7,1.0 for a sweep"
            )
        values = sorted(list_of(convert)(name, value))
        return values if len(values) > 1 else values[0]

    return convert_some


def _or_all(convert: Converter, everything: Iterable[Any]) -> Converter:
    def convert_or_list(name: str, value: Any) -> Any:
        is_all = str(value).strip().lower() == "all"
        return list(everything) if is_all else convert(name, value)

    return convert_or_list


def _boundary(_: str, value: Any) -> str:
    """papermill turns `-p boundary None` into None, so the default cannot be None too."""
    return checks.one_of("boundary", value, ("paper", *RULES))


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | int | os.PathLike):
        raise ValueError(f"{name} must be text, not {value!r}")
    return str(value)


_CONVERTERS: dict[str, Converter] = {
    "trials": _optional(whole(1, MAX_TRIALS)),
    "functions": _or_all(list_of(_named_or_own("function", [*NAMES, "bbob", *bbob.NAMES])), NAMES),
    "bbob_functions": _or_all(list_of(whole(1, 24)), range(1, 25)),
    "algorithms": list_of(_labelled(_named_or_own("method", METHODS))),
    "dimension": whole(1, MAX_DIMENSION),
    "dimensions": list_of(whole(1, MAX_DIMENSION)),
    "population": whole(4, MAX_POPULATION),
    "populations": list_of(whole(4, MAX_POPULATION)),
    "sizes": _optional(list_of(_labelled(whole(2, MAX_POPULATION)))),
    "n_p": list_of(whole(2, 30)),  # the parents are drawn from a population of 30
    "F": _one_or_sweep(_real(0, 2)),
    "Cr": _one_or_sweep(_real(0, 1)),
    "reading": _optional(lambda name, value: checks.one_of(name, value, READINGS)),
    "boundary": _boundary,
    "budget_scale": _real(1e-6, MAX_BUDGET_SCALE),
    "seed": whole(0, 2**63 - 1),
    "workers": _optional(whole(1, checks.MAX_WORKERS)),
    "scheduler": _optional(_text),
    "out": _optional(_text),
}
PLUMBING = ("workers", "scheduler", "out")  # these do not change a result


def convert(given: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for typed, value in given.items():
        name = checks.one_of("parameter", typed, _CONVERTERS)
        values[name] = _CONVERTERS[name](name, value)
    return values


def scope(covers: Mapping[str, Any]) -> dict[str, list[Any]]:
    """What a claim covers. Each value is read as the parameter of its kind would be."""
    kinds = {"problem": "functions", "population": "populations", "dimension": "dimensions"}
    named = {checks.one_of("covers", typed, kinds): values for typed, values in covers.items()}
    return {kind: _CONVERTERS[kinds[kind]](kinds[kind], named[kind]) for kind in named}


class _Loader(yaml.BaseLoader):
    """It keeps each value as the text that was typed, so that `010` and `no` stay what they are."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            name = str(key.value)
            if name.lower() in seen:
                line = key.start_mark.line + 1
                raise ValueError(f"{self.name}, line {line}: {name} is given twice")
            seen.add(name.lower())
        return super().construct_mapping(node, deep)


def read_file(path: Path) -> dict[str, Any]:
    """The `name: value` pairs of a YAML or JSON file."""
    try:
        with path.open("rb") as file:
            pairs = yaml.load(file, _Loader)
    except yaml.YAMLError as error:
        raise ValueError(f"not valid YAML in UTF-8: {' '.join(str(error).split())}") from None
    if not isinstance(pairs, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    return pairs

"""An algorithm's settings as plain data, for files, and back again."""

import dataclasses
from typing import Any

from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.local_search import LocalSearch


def settings_of(settings: Any, *, defaults: bool = True) -> Any:
    """With or without the settings that are at their default."""
    if not isinstance(settings, Algorithm | LocalSearch):
        return list(settings) if isinstance(settings, tuple) else settings
    return {"kind": type(settings).__name__} | {
        field.name: settings_of(getattr(settings, field.name), defaults=defaults)
        for field in dataclasses.fields(settings)  # type: ignore[arg-type]
        if field.metadata.get("stored", True)
        if defaults or getattr(settings, field.name) != field.default
    }


def _kinds(base: type) -> dict[str, type]:
    subclasses: list[type] = base.__subclasses__()
    return {base.__name__: base} | {k: v for s in subclasses for k, v in _kinds(s).items()}


def from_settings(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    kind = (_kinds(Algorithm) | _kinds(LocalSearch))[data["kind"]]
    return kind(**{name: from_settings(value) for name, value in data.items() if name != "kind"})

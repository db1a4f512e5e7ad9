"""Models as JSON. The format is described in docs/files.md."""

import difflib
import os
from typing import Any

import numpy as np

from growfrag._core.arguments import number
from growfrag._core.errors import InputError
from growfrag._core.text import quoted
from growfrag._files.records import fields_of, loading, read_record, write_record
from growfrag._model.log_spline import LogSpline
from growfrag._model.model import Model
from growfrag._model.noise import GrowthNoise

FORMAT, VERSION = "growfrag model", 1
FIT_FORMAT, FIT_VERSION = "growfrag fit", 1
_RATES = ("growth", "division", "hazard")
_FIELDS = (*_RATES, "params", "control", "stages", "split", "growth_noise")


def model_record(model: Model) -> dict[str, Any]:
    """The model in the types of JSON."""
    record = dict(model._given)
    for name in record.keys() & _RATES:
        if isinstance(record[name], LogSpline):
            record[name] = {"x": record[name].x.tolist(), "log_spline": record[name].log_values.tolist()}
        if callable(record[name]):
            raise InputError(
                f"The model's {name} is a Python function, which a file cannot hold. Give it as a formula or as "
                "a table (x, values), or pickle the model."
            )
        if isinstance(record[name], tuple):
            record[name] = {"x": record[name][0].tolist(), "values": record[name][1].tolist()}
    if model._split.text is None:
        raise InputError(
            f"The split {model._split!r} has no name in scipy.stats, so a file cannot hold it. "
            'Give it as text, such as "beta(20, 20)", or pickle the model.'
        )
    record["split"] = model._split.fixed or model._split.text
    if noise := model.growth_noise:
        record["growth_noise"] = {"cv": noise.cv, "inheritance": noise.inheritance}
    return {"format": FORMAT, "format_version": VERSION, **record}


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    write_record(model_record(model), path)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a saved model, the model of a saved fit, or a file that a person wrote in the same form."""
    with loading("model", path):
        kind, record = read_record(path, {FORMAT: VERSION, FIT_FORMAT: FIT_VERSION})
        return _model(record) if kind == FORMAT else model_from(record.get("model"))


def model_from(record: Any) -> Model:
    """The inverse of `model_record`."""
    return _model(fields_of(record, {FORMAT: VERSION})[1])


def _model(record: dict[str, Any]) -> Model:
    for name in record.keys() - _FIELDS:
        close = difflib.get_close_matches(name.lower(), _FIELDS, 1)
        hint = f'Did you mean "{close[0]}"?' if close else f"The fields are {', '.join(_FIELDS)}."
        raise InputError(f"It has the unknown field {quoted(name)}. {hint}")
    for name in _RATES:
        if isinstance(table := record.get(name), dict | list):
            record[name] = _table(name, table)
    if (noise := record.get("growth_noise")) is not None:
        if not isinstance(noise, dict) or noise.keys() - {"inheritance"} != {"cv"}:
            raise InputError('"growth_noise" must be null, or have the form {"cv": 0.1, "inheritance": 0.3}.')
        record["growth_noise"] = GrowthNoise(**noise)
    return Model(**record)


def _table(name: str, table: Any) -> Any:
    formed = isinstance(table, dict) and table.keys() in ({"x", "values"}, {"x", "log_spline"})
    if not formed or not all(isinstance(part, list) for part in table.values()):
        raise InputError(f'The table of "{name}" must have the form {{"x": [...], "values": [...]}}.')
    parts = {key: np.array([number(f'Each entry of "{name}"', item) for item in part]) for key, part in table.items()}
    if "values" in parts:
        return parts["x"], parts["values"]
    if not 1 < len(parts["x"]) == len(parts["log_spline"]) or not (np.diff(parts["x"], prepend=0) > 0).all():
        raise InputError(f'The spline of "{name}" needs a value at each of two or more x, above 0 and increasing.')
    return LogSpline(parts["x"], parts["log_spline"])

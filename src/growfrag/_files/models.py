"""Models as JSON. The format is described in docs/files.md."""

import difflib
import json
import os
from pathlib import Path
from typing import Any

from growfrag._core.arguments import number
from growfrag._core.errors import InputError
from growfrag._files.writing import as_path, whole_file
from growfrag._model.model import Model
from growfrag._model.noise import GrowthNoise

FORMAT, VERSION = "growfrag model", 1
MAX_BYTES = 50_000_000
_RATES = ("growth", "division", "hazard")
_FIELDS = (*_RATES, "params", "control", "stages", "split", "growth_noise")


def model_record(model: Model) -> dict[str, Any]:
    """The model in the types of JSON."""
    record = dict(model._given)
    for name in record.keys() & _RATES:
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
    """Write a line for each field."""
    lines = [f'  "{name}": {json.dumps(value, ensure_ascii=False)}' for name, value in model_record(model).items()]
    with whole_file(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a file that `save_model` wrote, or that a person wrote in the same form."""
    try:
        return _model(_read(as_path(path)))
    except InputError as error:
        raise InputError(f'Cannot load the model "{path}". {error}') from None


def _read(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror or error}; check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES // 10**6} MB. Use shorter tables.")
    try:
        try:
            return json.loads(data, object_pairs_hook=_without_repeats)  # It knows UTF-8, -16 and -32.
        except UnicodeDecodeError:
            return json.loads(data.decode("cp1252"), object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"It is not JSON: see line {error.lineno}, column {error.colno} ({error.msg}).") from None
    except (ValueError, RecursionError):
        raise InputError("It is not JSON text. Give a file that Model.save wrote.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for name, value in pairs:
        if name in record:
            raise InputError(f'It gives "{name}" twice. Keep one.')
        record[name] = value
    return record


def _model(record: Any) -> Model:
    if not isinstance(record, dict) or record.pop("format", None) != FORMAT:
        raise InputError(
            f'It lacks the field "format": "{FORMAT}", or has another format. Give a file that Model.save wrote.'
        )
    version = record.pop("format_version", None)
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise InputError(f'It needs a whole number as "format_version", such as {VERSION}.')
    if version > VERSION:
        raise InputError(f"Its format_version is {version}, and this growfrag reads up to {VERSION}. Upgrade growfrag.")
    for name in record.keys() - _FIELDS:
        close = difflib.get_close_matches(name.lower(), _FIELDS, 1)
        hint = f'Did you mean "{close[0]}"?' if close else f"The fields are {', '.join(_FIELDS)}."
        raise InputError(f'It has the unknown field "{name}". {hint}')
    for name in _RATES:
        if isinstance(table := record.get(name), dict | list):
            if not isinstance(table, dict) or table.keys() != {"x", "values"}:
                raise InputError(f'The table of "{name}" must have the form {{"x": [...], "values": [...]}}.')
            for item in (item for part in table.values() if isinstance(part, list) for item in part):
                number(f'Each entry in the table of "{name}"', item)
            record[name] = table["x"], table["values"]
    if (noise := record.get("growth_noise")) is not None:
        if not isinstance(noise, dict) or noise.keys() - {"inheritance"} != {"cv"}:
            raise InputError('"growth_noise" must be null, or have the form {"cv": 0.1, "inheritance": 0.3}.')
        record["growth_noise"] = GrowthNoise(**noise)
    return Model(**record)

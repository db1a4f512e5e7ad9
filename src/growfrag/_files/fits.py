"""Fits as JSON. The format is described in docs/files.md."""

import os
from typing import Any

import numpy as np

import growfrag
from growfrag._core.errors import InputError
from growfrag._files.models import FIT_FORMAT, FIT_VERSION, model_from, model_record
from growfrag._files.records import loading, read_record, write_record
from growfrag._infer.family import Estimate
from growfrag._infer.fit import Fit, family_named
from growfrag._infer.habits import Habits
from growfrag._infer.observations import Observations

_CELLS = {
    "born": "birth_size",
    "last": "division_size",
    "lifetime": "lifetime",
    "divided": "divided",
    "cluster": "cluster",
}


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    estimate, observed, found, knots = fit._estimate, fit._observed, fit._habits, getattr(fit._family, "knots", None)
    record = {
        "format": FIT_FORMAT,
        "format_version": FIT_VERSION,
        "growfrag_version": growfrag.__version__,
        "control": fit.control,
        "family": fit.family,
        "params": dict(zip(fit.params, _listed(list(fit.params.values())), strict=True)),
        "stderr": dict(zip(fit.stderr, _listed(list(fit.stderr.values())), strict=True)),
        "loglik": fit.loglik,
        "degrees": fit.degrees,
        "model": model_record(fit.model),
        "growth": {"speed": found.speed, "linear": found.linear},
        "notes": {"left_out": observed.doubts, "fit": fit._cautions, "cells": observed.notes, "model": found.notes},
        "starts": getattr(fit._family, "starts", None),
        "unit": fit._spans.unit,
        "knots": None if knots is None else knots.tolist(),
        "point": estimate.u.tolist(),
        "covariance": estimate.covariance.tolist(),
        "plain_covariance": estimate.plain.tolist(),
        "cells": {name: _listed(getattr(observed, own)) for own, name in _CELLS.items()},
    }
    write_record(record, path)


def _listed(values: Any) -> list[Any]:
    """Strict JSON has no NaN or infinity."""
    values = np.asarray(values)
    return values.tolist() if np.isfinite(values).all() else [v if np.isfinite(v) else None for v in values.tolist()]


def load_fit(path: str | os.PathLike[str]) -> Fit:
    with loading("fit", path):
        record = read_record(path, {FIT_FORMAT: FIT_VERSION})[1]
        try:
            fit = _fit(record)
            stored = np.array([record["loglik"], *(record["params"][name] for name in fit.params)], dtype=np.float64)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise InputError(f"It is damaged ({type(error).__name__}: {error}). Fit the cells again.") from None
        found = np.array([fit.loglik, *fit.params.values()])
        if not (np.isclose(found, stored, rtol=1e-6, atol=0) | np.isnan(stored)).all():
            raise InputError("Its estimates do not agree with the rest of it, so it was edited. Fit the cells again.")
        return fit


def _fit(record: dict[str, Any]) -> Fit:
    columns = {own: np.array(record["cells"][name], dtype=np.float64) for own, name in _CELLS.items()}
    if len({column.shape for column in columns.values()}) > 1:
        raise ValueError("the columns of its cells differ in length")
    born, last, lifetime, divided, cluster = columns.values()
    notes, unknown = record["notes"], (np.full(len(born), -1), np.full(len(born), np.nan))
    observed = Observations(
        born, last, lifetime, divided != 0, cluster.astype(np.int64), *unknown, notes["cells"], notes["left_out"]
    )
    spans = observed.spans(record["control"], float(record["unit"]))
    knots = None if record["knots"] is None else np.array(record["knots"], dtype=np.float64)
    family = family_named(record["family"], spans, record["starts"], knots)
    u, covariance, plain = (
        np.array(record[name], dtype=np.float64) for name in ("point", "covariance", "plain_covariance")
    )
    found = Habits({}, record["growth"]["speed"], record["growth"]["linear"], notes["model"])
    fit = Fit(observed, record["control"], family, spans, Estimate(u, covariance, plain, record["degrees"]), found)
    fit.model, fit._cautions = model_from(record["model"]), notes["fit"]
    return fit

"""`fit`, and its result."""

import difflib
import os
import textwrap
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from growfrag._core import arguments
from growfrag._core.arguments import Array, Seed
from growfrag._core.errors import ConvergenceError, InputError, warn
from growfrag._infer.bootstrap import bootstrap
from growfrag._infer.family import Estimate, Family
from growfrag._infer.habits import Habits, habits
from growfrag._infer.observations import Observations, Spans, observe
from growfrag._infer.parametric import PARAMETRIC, OwnFormula
from growfrag._model.log_spline import LogSpline
from growfrag._model.model import CONTROLS, Model, check_parameters
from growfrag._model.special import gamma_hazard

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAMILIES = (*PARAMETRIC, "spline")
_SWAY = 5.0  # Plain standard errors. Under the right model no cell moves a fit by much more than 1.


def fit(
    cells: pd.DataFrame, control: str = "sizer", family: str = "power", *, params: Mapping[str, float] | None = None
) -> "Fit":
    """Fit a hazard to a cell table by maximum likelihood, with late entry and censoring.

    Args:
        cells: A cell table. It needs `birth_size` and `division_size`, and for a timer `lifetime`.
        control: "sizer", "adder" or "timer".
        family: "power", "gamma", "lognormal", "loglogistic", "hill", "multistep", "spline", or a formula in x.
        params: Starting values for a formula's parameters; by default 1. Each keeps the sign of its start,
            unless that is 0.

    Raises:
        ConvergenceError: If the likelihood has no clear maximum. There is then no fit to return.
    """
    observed = observe(cells, timed=arguments.choice("control", control, CONTROLS) == "timer")
    result = fit_observed(observed, control, family, params)
    for doubt in observed.doubts + result._cautions:
        warn(doubt)
    if not np.isfinite(list(result.params.values())).all() or result.params.get("c") == 0:
        warn("In this unit the parameter c is beyond floating-point numbers. The rest of the fit is not affected.")
    return result


def fit_observed(
    observed: Observations, control: str, family: str, params: Mapping[str, float] | None, found: Habits | None = None
) -> "Fit":
    spans = observed.spans(control)
    chosen = family_named(family, spans, params)
    if np.ptp(spans.log_exit[spans.event]) < 1e-9:
        raise ConvergenceError(
            f"The {family} fit is not identified: every cell divided at the same {CONTROLS[control]}."
        )
    return Fit(observed, control, chosen, spans, chosen.estimate(spans), found)


def family_named(name: Any, spans: Spans, params: Mapping[str, float] | None, knots: Array | None = None) -> Family:
    if not isinstance(name, str) or (
        name.strip().replace("-", "").isalpha() and name not in FAMILIES and len(name) > 2
    ):
        close = difflib.get_close_matches(str(name).lower(), FAMILIES, 1)
        raise InputError(
            f"family must be one of {', '.join(FAMILIES)}, or a formula in x, not {name!r}."
            + (f' Did you mean "{close[0]}"?' if close else "")
        )
    if name not in FAMILIES:
        return OwnFormula(name, check_parameters(params), spans.unit)
    if params:
        raise InputError(f"The family {name} finds its own starting values. Leave out params, or give a formula.")
    if name in PARAMETRIC:
        return PARAMETRIC[name]
    from growfrag._infer.spline import Spline, choose_knots

    return Spline(choose_knots(spans) if knots is None else knots)


class Fit:
    """A fitted hazard.

    Attributes:
        control, family: What was fitted.
        params: The estimates, in the unit of the data. A spline's are its hazards at the knots in `summary`.
        stderr: Their standard errors, robust to dependence within a lineage and to a wrong family.
        plain_stderr: Those from the likelihood's curvature alone, which hold for independent cells of this family.
        loglik: The log-likelihood of the division sizes given the birth sizes, for every control.
        degrees: The number of parameters; for a spline, the effective number.
        aic: 2·degrees - 2·loglik.
        cells, divisions: How many cells were used, and how many of them divided.
    """

    def __init__(
        self,
        observed: Observations,
        control: str,
        family: Family,
        spans: Spans,
        estimate: Estimate,
        found: Habits | None,
    ) -> None:
        self._observed, self._family, self._spans, self._estimate, self._found = (
            observed,
            family,
            spans,
            estimate,
            found,
        )
        self.control, self.family, self.degrees = control, family.name, estimate.degrees
        self.cells, self.divisions = len(spans.exit), int(spans.event.sum())
        self.params = family.params(estimate.u, spans.unit)
        self.loglik = float(self._terms(estimate.u).sum())
        sizes = np.where(family.logged, np.abs(list(self.params.values())), 1)
        self.stderr, self.plain_stderr = (
            dict(zip(family.names, (sizes * self._errors(self._natural, covariance)).tolist(), strict=True))
            for covariance in (estimate.covariance, estimate.plain)
        )

    @property
    def aic(self) -> float:
        return 2 * self.degrees - 2 * self.loglik

    @cached_property
    def _habits(self) -> Habits:
        return self._found or habits(self._observed)

    @cached_property
    def model(self) -> Model:
        """The whole model: this hazard, with the growth, its noise and the split that `notes` describe."""
        return Model(control=self.control, **self._rate, **self._habits.arguments)

    @property
    def _rate(self) -> dict[str, Any]:
        return self._family.rate(self._estimate.u, self._spans.unit)

    @cached_property
    def _cautions(self) -> list[str]:
        """Reasons to doubt this fit in particular."""
        cautions, cells, row = [], self._observed, self._estimate.outlier
        if self._estimate.sway > _SWAY:
            cautions.append(
                f"One cell, born at {cells.born[row]:.4g} and last seen at {cells.last[row]:.4g}, moves the "
                f"{self.family} fit by {self._estimate.sway:.0f} standard errors. Check it for an error of tracking, "
                "or use a family with a longer tail, such as loglogistic."
            )
        x = np.geomspace(1e-3, 10 * self._spans.exit.max(), 200) * self._spans.unit
        if isinstance(self._family, OwnFormula) and (bad := np.isnan(self.hazard(x))).any():
            nearest = x[bad][np.abs(np.log(x[bad] / self._spans.unit)).argmin()]
            cautions.append(
                f"The fitted hazard is negative or undefined at x = {nearest:.3g}, outside the data, so its model may "
                "not run. Put the formula inside max(..., 0)."
            )
        return cautions

    @property
    def _size_alone(self) -> bool:
        """Whether a cell's size tells its division rate."""
        return self.control == "sizer" and self._family.stages(self._estimate.u) == 1

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed, and how the hazard goes on beyond the data."""
        seen, hazard = self._spans.exit[self._spans.event] * self._spans.unit, self._rate["hazard"]
        beyond = f"Beyond that the hazard follows its formula, {hazard}."
        if isinstance(hazard, LogSpline):
            below, above = (f"goes as x^{slope:.3g}" if slope else "is constant" for slope in hazard.slopes)
            beyond = f"Below {hazard.x[0]:.4g} the hazard {below}, and above {hazard.x[-1]:.4g} it {above}."
        span = f"Cells divided at {CONTROLS[self.control]}s from {seen.min():.4g} to {seen.max():.4g}. {beyond}"
        return [*self._observed.doubts, *self._cautions, *self._observed.notes, *self._habits.notes, span]

    def hazard(self, x: ArrayLike) -> Any:
        """The hazard per unit of the controlling variable; for "multistep", that of each stage."""
        with np.errstate(over="ignore"):
            return np.exp(self._log_hazard(self._estimate.u, arguments.sizes("x", x)))[()]

    def band(self, x: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of a confidence interval for `hazard`, at each x by itself."""
        x = arguments.sizes("x", x)
        errors = self._errors(lambda u: self._log_hazard(u, x.ravel()), self._estimate.covariance).reshape(x.shape)
        middle, reach = self._log_hazard(self._estimate.u, x), self._quantile(level) * errors
        with np.errstate(over="ignore"):
            return np.exp(middle - reach)[()], np.exp(middle + reach)[()]

    def division_rate(self, x: ArrayLike, birth_size: float | None = None) -> Any:
        """B(x): the rate per unit time at which a cell of size x divides, at the mean growth rate.

        Except for a sizer with one stage it depends on the cell's birth size, which by default is the median.
        """
        speed, linear = self._habits.speed, self._habits.linear
        if speed is None:
            raise InputError("A rate per unit time needs the cells' lifetimes. hazard(x) is the rate per unit size.")
        x = arguments.sizes("x", x)
        flat, unit, u = x.ravel(), self._spans.unit, self._estimate.u
        born = np.median(self._observed.born) if birth_size is None else arguments.positive("birth_size", birth_size)
        rates, alive = np.zeros(len(flat)), (flat > born) | self._size_alone
        with np.errstate(all="ignore"):
            ages = (flat - born if linear else np.log(flat / born)) / speed
            exits = {"sizer": flat, "adder": flat - born, "timer": ages}[self.control][alive]
            rates[alive] = np.exp(self._log_hazard(u, exits))
            if (stages := self._family.stages(u)) != 1 and alive.any():
                entries = np.full(len(exits), born / unit * (self.control == "sizer"))
                spans = Spans(entries, exits / unit, exits > 0, np.arange(len(exits)), unit)
                rates[alive] *= gamma_hazard(np.minimum(self._family.gathered(u, spans), 1e300), stages)
            return (rates if self.control == "timer" else rates * speed * (1 if linear else flat)).reshape(x.shape)[()]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: `estimate`, `stderr`, and the interval from `lower` to `upper`."""
        middle = self._natural(self._estimate.u)
        reach = self._quantile(level) * self._errors(self._natural, self._estimate.covariance)
        lower, upper = np.sort([self._family.values(middle - reach), self._family.values(middle + reach)], axis=0)
        table = pd.DataFrame({"estimate": self.params, "stderr": self.stderr}).assign(lower=lower, upper=upper)
        if isinstance(hazard := self._rate["hazard"], LogSpline):
            table.insert(0, "x", hazard.x)
        return table.rename_axis("parameter")

    def bootstrap(self, replicates: int = 200, rng: Seed = None, *, executor: Executor | None = None) -> pd.DataFrame:
        """The parameters, fitted again to lineages drawn with replacement: a row for each replicate.

        A replicate whose fit fails is NaN, with a warning. A seed gives the same rows on any executor.
        """
        return bootstrap(self._family, self._spans, self._estimate.u, replicates, rng, executor)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the hazard with its band, and the rates that the cells show in bins."""
        from growfrag._plots.fits import draw_hazard

        return draw_hazard(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, with its model and the sizes and lifetimes that it was fitted to."""
        from growfrag._files.fits import save_fit

        save_fit(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Fit":
        """Read a fit that `save` wrote."""
        from growfrag._files.fits import load_fit

        return load_fit(path)

    def __repr__(self) -> str:
        head = f"Fit of {self.control}, {self.family}, to {self.cells:,} cells ({self.divisions:,} divided)"
        table = self.summary().rename_axis(None).to_string(float_format="{:.5g}".format)
        notes = "\n".join(textwrap.fill(note, 100) for note in self.notes)
        return f"{head}\nloglik {self.loglik:.3f}, AIC {self.aic:.3f}\n\n{table}\n\n{notes}"

    def _natural(self, u: Array) -> Array:
        return self._family.natural(u, self._spans.unit)

    def _log_hazard(self, u: Array, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._family.log_hazard(u, x.ravel() / self._spans.unit).reshape(x.shape) - np.log(self._spans.unit)

    def _terms(self, u: Array, rows: Any = None) -> Array:
        """Each cell's log-likelihood, as a density of its division size."""
        spans, rows = (self._spans, slice(None)) if rows is None else (self._spans.take(rows), rows)
        change: Array | float = -np.log(spans.unit)
        if self.control == "timer":  # The time that the cell took for each unit of size as it divided.
            born, last = self._observed.born[rows], self._observed.last[rows]
            reach = last - born if self._habits.linear else last * np.log(last / born)
            change = np.log(spans.exit / reach)
        with np.errstate(all="ignore"):
            return self._family.terms(u, spans) + change * spans.event

    def _errors(self, function: Callable[[Array], Array], covariance: Array) -> Array:
        """Standard errors by the delta method."""
        u, steps = self._estimate.u, 1e-4 * np.sqrt(np.diag(self._estimate.plain))
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = np.array([function(u + step) - function(u - step) for step in np.diag(steps)]) / (
                2 * steps[:, None]
            )
            return np.sqrt(np.maximum(np.nan_to_num((slopes * (covariance @ slopes)).sum(axis=0)), 0))

    def _quantile(self, level: float) -> float:
        if not 0 < arguments.number("level", level) < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level:g}.")
        return float(stdtrit(max(self._observed.independent - 1, 1), (1 + level) / 2))

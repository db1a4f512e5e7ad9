"""The model: how cells grow and when they divide."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from growfrag._core.arguments import number
from growfrag._core.errors import InputError, warn
from growfrag._model.parser import names_in, normal_name
from growfrag._model.rate import Combined, GivenRate, Rate, RateLike


class Model:
    """Cells that grow by x' = g(x) and divide into equal halves at a rate B(x).

    A rate is a formula in x, a number, a callable, or a table `(x, values)`. Models are immutable, and can be
    pickled if their callables can.

    Args:
        growth: g(x).
        division: B(x), per unit time. Give this or `hazard`.
        hazard: S(x) = B(x)/g(x), per unit of size.
        params: Values of the other names in the formulas.

    The attributes `growth`, `division` and `hazard` are functions of x, whichever was given.
    """

    growth: GivenRate
    hazard: Rate
    params: Mapping[str, float]
    _rate: GivenRate  # `division` or `hazard`, whichever was given.
    _given: dict[str, Any]

    def __init__(
        self,
        growth: RateLike = "x",
        division: RateLike | None = None,
        *,
        hazard: RateLike | None = None,
        params: Mapping[str, float] | None = None,
    ) -> None:
        if (division is None) == (hazard is None):
            raise InputError(
                'Give either the division rate B(x), as in division="x^2", or the hazard S(x) = B(x)/g(x), '
                f'as in hazard="x"; {"neither was" if hazard is None else "both were"} given.'
            )
        values = _parameters(params)
        g = GivenRate(growth, "growth rate", values, positive=True)
        if hazard is None:
            name, rate = "division", GivenRate(division, "division rate", values)
            s: Rate = Combined(np.divide, rate, g, f"hazard {rate!r}/{g!r}")
        else:
            name, rate = "hazard", GivenRate(hazard, "hazard", values)
            s = rate
        if unused := sorted(values.keys() - g.used - rate.used):
            warn(f"No formula uses the parameter {', '.join(unused)}. Check its spelling, or leave it out.")
        given = {"growth": g.source, name: rate.source, "params": values}
        vars(self).update(growth=g, hazard=s, params=MappingProxyType(values), _rate=rate, _given=given)

    @property
    def division(self) -> Rate:
        """B(x), the division rate per unit time."""
        if "division" in self._given:
            return self._rate
        return Combined(np.multiply, self.hazard, self.growth, f"division rate {self.hazard!r}*{self.growth!r}")

    def replace(self, **changes: Any) -> "Model":
        """A model like this one, with some arguments changed. `params` is merged with the present ones."""
        given = dict(self._given)
        if changes.keys() & {"division", "hazard"}:
            given |= {"division": None, "hazard": None}
        given |= changes
        rates = [given.get(name) for name in ("growth", "division", "hazard")]
        names = {name for rate in rates if isinstance(rate, str) for name in names_in(rate)}
        given["params"] = {k: v for k, v in self.params.items() if k in names} | dict(changes.get("params") or {})
        return Model(**given)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Model cannot be changed. Make another with model.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Model, **self._given), ()

    def _key(self) -> tuple[Any, ...]:
        return tuple((name, _hashable(value)) for name, value in self._given.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self._given} | {"params": dict(self.params)}
        return f"Model({', '.join(f'{name}={value!r}' for name, value in shown.items() if value != {})})"


def require_model(model: Any) -> Model:
    """`model`, if it is one."""
    if not isinstance(model, Model):
        raise InputError(f'Expected a Model, such as Model(division="x^2"), not a {type(model).__name__}.')
    return model


def _parameters(params: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(params, Mapping | None):
        raise InputError(f'params must map names to numbers, as in {{"alpha": 2}}, not {params!r}.')
    for name in params or {}:
        if not isinstance(name, str) or not name.isidentifier() or name == "x":
            raise InputError(f"{name!r} cannot name a parameter. Use letters, digits and _, other than x alone.")
    return {normal_name(name): number(f"The parameter {name}", v) for name, v in (params or {}).items()}


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return frozenset(value.items())
    if isinstance(value, tuple):
        return tuple(column.tobytes() for column in value)
    return id(value) if callable(value) else value

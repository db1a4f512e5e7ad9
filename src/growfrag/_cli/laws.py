"""The commands that give a law."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import growfrag as gf
from growfrag._cli import options
from growfrag._cli.report import Report, listing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def summary(law: "gf.Distribution") -> dict[str, Any]:
    """The figures that describe a law."""
    quantiles = {f"quantile_{q}": float(law.ppf(q)) for q in (0.025, 0.25, 0.75, 0.975)}
    return {"mean": law.mean(), "sd": law.std(), "median": law.median(), **quantiles}


def law_table(law: "gf.GridDistribution") -> "pd.DataFrame":
    """A row for each unit."""
    import pandas as pd

    left, right = law.edges[:-1], law.edges[1:]
    return pd.DataFrame(
        {"left": left, "right": right, "mass": law.masses, "pdf": law.pdf(right), "cdf": law.cdf(right)}
    )


def invariant(
    model: "gf.Model",
    a: options.Range = 10,
    h: options.Mesh = 0.003125,
    tol: Annotated[float, Option(help="Stop when a step changes the masses by less.")] = 1e-12,
    max_iterations: Annotated[int, Option(help="Give up after so many steps.")] = 10_000,
) -> Report:
    """The invariant law of birth sizes."""
    assert a is not None and h is not None
    law = gf.FiniteVolume(model, a, h).invariant(tol, max_iterations)
    title = f"Invariant law of birth size, by the paper's scheme with a = {a:g}, h = {h:g}\n{model}"
    values = summary(law) | {"iterations": law.iterations, "tail_mass": law.masses[-1]}

    def figure() -> "Figure":
        from growfrag._plots.laws import law_figure

        return law_figure(law, title)

    data = {"model": model, "a": a, "h": h, **values}
    return Report(f"{title}\n\n{listing(values)}", data, lambda: law_table(law), figure)

"""The commands that study the paper's scheme."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import growfrag as gf
from growfrag._cli import options
from growfrag._cli.report import Report, columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"difference": ".4e", "error": ".4e", "published": ".4e", "order": ".3f"}


def converge(
    model: "gf.Model",
    a: Annotated[float, Option("--a", help="Range of the grids.")] = 10,
    h: Annotated[
        list[str] | None,
        Option("--h", metavar="LIST", help="Mesh sizes, such as 0.1,0.05. By default a/100 and five halvings."),
    ] = None,
    metric: Annotated[str, Option(help="l1, weighted, kolmogorov or wasserstein.")] = "l1",
) -> Report:
    """How the paper's scheme converges as h falls."""
    table = gf.convergence(model, a, options.numbers("--h", h) if h else None, metric)
    title = f"Convergence of the scheme in the {metric} distance, a = {a:g}\n{model}"

    def figure() -> "Figure":
        from growfrag._plots.scheme import convergence_figure

        return convergence_figure(table, metric, title)

    data = {"model": model, "a": a, "metric": metric, "rows": table}
    return Report(f"{title}\n\n{columns(table, **_FORMATS)}", data, lambda: table, figure)


def examples() -> Report:
    """The paper's four examples, beside its published values."""
    from growfrag._scheme.examples import DIVISION_RATES, example_laws, example_tables

    tables = example_tables()
    parts = ["The l1 distance between the scheme's invariant measures for h and 2h, with a = 10 and g(x) = x."]
    for number, rate in DIVISION_RATES.items():
        rows = tables[tables["example"] == number].drop(columns="example").dropna(axis=1, how="all")
        parts.append(f"Example {number}: B(x) = {rate}\n{columns(rows, **_FORMATS)}")
    parts.append(
        "The scheme as the paper defines it meets the published values on fine grids, and lies below them on\n"
        "coarse ones. Example 4 is singular at 0, and converges at less than first order."
    )

    def figure() -> "Figure":
        from growfrag._plots.scheme import examples_figure

        return examples_figure(tables, DIVISION_RATES, example_laws())

    return Report("\n\n".join(parts), {"division": DIVISION_RATES, "rows": tables}, lambda: tables, figure)

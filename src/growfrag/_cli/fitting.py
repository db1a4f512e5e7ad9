"""The command that goes from a lab's files to a fitted, checked model."""

import re
import secrets
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import growfrag as gf
from growfrag._cli import data, options
from growfrag._cli.report import Report, columns, invocation, paragraphs, wrote
from growfrag._core.errors import warn
from growfrag._core.text import quoted
from growfrag._files.writing import check_target, whole_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from growfrag._infer.compare import Comparison

MAX_CONDITIONS = 50


def fit(
    cells: "pd.DataFrame",
    control: Annotated[list[str] | None, Option(help="sizer, adder or timer; by default all. Repeat for more.")] = None,
    family: Annotated[
        list[str] | None,
        Option(help="power, gamma, lognormal, loglogistic, hill, multistep, spline or a formula; by default all."),
    ] = None,
    param: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A formula's starting value.")] = None,
    bootstrap: Annotated[int | None, Option(min=10, help="Add intervals from so many resamples of lineages.")] = None,
    seed: options.Seed = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a report: one .html page.")] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the best fit, which --model can read.")] = None,
) -> Report:
    """What triggers division in these cells, and at what rate?"""
    import pandas as pd

    from growfrag._infer.fit import FAMILIES

    if report is not None:
        check_target(report, (".html", ".htm"))
    if set(family or []) <= set(FAMILIES):
        options.refuse("without a formula as --family", param=param)
    command, reading = list(invocation), cells.attrs["reading"]
    if bootstrap is None:
        options.refuse("without --bootstrap, since nothing else is random", seed=seed)
    elif seed is None:
        command += ["--seed", str(seed := secrets.randbits(32))]
    found = _comparisons(
        data.groups(cells, cells.attrs["apart"]), reading, control, family, options.parameters(param or [])
    )
    estimates = {name: _estimates(comparison.best, bootstrap, seed) for name, comparison in found.items()}
    if report is not None:
        from growfrag._plots.report import report_page

        page = report_page(found, reading, estimates, shlex.join(["growfrag", *command]))
        with whole_file(report) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
        wrote(report)
    for number, (name, comparison) in enumerate(found.items() if save else [], 1):
        assert save is not None
        label = "" if name is None else f"-{number}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}"
        comparison.best.save(path := save.with_stem(save.stem + label))
        wrote(path)

    def table() -> "pd.DataFrame":
        tables = {name: comparison.table for name, comparison in found.items()}
        return tables[None] if None in tables else pd.concat(tables, names=["condition"]).reset_index(level=0)

    def figure() -> "Figure":
        from growfrag._plots.fits import comparison_figure

        return comparison_figure(found, reading, ", ".join(reading["sources"][:3]))

    results = [_result(name, comparison, estimates[name]) for name, comparison in found.items()]
    texts = [_text(name, comparison, estimates[name]) for name, comparison in found.items()]
    output = (results[0] if None in found else {"conditions": results}) | {"reading": reading, "seed": seed}
    return Report("\n\n".join([*texts, data.account(cells)]), output, table, figure)


def _comparisons(groups: dict[Any, "pd.DataFrame"], reading: dict[str, Any], *choices: Any) -> dict[Any, "Comparison"]:
    from growfrag._infer.compare import weigh

    if len(groups) > MAX_CONDITIONS:
        raise gf.InputError(f"--by gives {len(groups):,} conditions; the limit is {MAX_CONDITIONS}. Check its column.")
    found, failures = {}, []
    for name, group in groups.items():
        prefix = "" if name is None else f"In {quoted(name)}: "
        try:
            found[name] = weigh(group, *choices)
        except gf.GrowfragError as error:
            failures.append(f"{prefix}{error}")
        for doubt in found[name].doubts if name in found else []:
            warn(prefix + doubt)
    if not found:
        raise gf.InputError(failures[0])
    for failure in failures:
        warn(f"One condition has no fit. {failure}")
        reading["doubts"].append(f"a condition with no fit ({failure})")
    return found


def _estimates(best: "gf.Fit", replicates: int | None, seed: int | None) -> "pd.DataFrame":
    table = best.summary()
    if replicates:
        ends = best.bootstrap(replicates, seed).quantile([0.025, 0.975])
        table["bootstrap_lower"], table["bootstrap_upper"] = ends.to_numpy()
    return table


def _result(name: Any, comparison: "Comparison", estimates: "pd.DataFrame") -> dict[str, Any]:
    best = comparison.best
    figures = {
        part: getattr(best, part) for part in ("control", "family", "params", "stderr", "loglik", "aic", "cells")
    }
    checks = {part: value for part, value in comparison.table.attrs.items() if part != "warnings"}
    tables = {"estimates": estimates.reset_index(), "models": comparison.table}
    return (
        ({} if name is None else {"condition": name})
        | figures
        | checks
        | {"model": best.model, "notes": best.notes}
        | tables
    )


def _text(name: Any, comparison: "Comparison", estimates: "pd.DataFrame") -> str:
    best, table = comparison.best, comparison.table.dropna(subset="aic")
    parts = [] if name is None else [f"==== {name} ===="]
    parts.append(paragraphs(comparison.verdict))
    if len(table) > 1:
        leaders = table[(table.index < 4) | ~table["control"].duplicated()]
        shown = leaders[["control", "family", "degrees", "loglik", "delta_aic", "held_out"]]
        listed = columns(shown, degrees=".3g", loglik=".1f", delta_aic=".1f", held_out=".1f")
        parts.append(f"The best of {len(table)} fits, and of each control:\n{listed}")
    few = (
        estimates
        if len(estimates) <= 8
        else estimates.iloc[1::3].rename_axis("knot").rename(lambda knot: knot.split("_")[1])
    )
    head = f"{best.control.capitalize()}, {best.family}, from {best.cells:,} cells, with 95% intervals:"
    notes = paragraphs([note for note in best.notes if note not in comparison.doubts], "\n")
    return "\n\n".join([*parts, f"{head}\n{columns(few.reset_index(), **dict.fromkeys(few, '.5g'))}", notes])

"""The command that simulates."""

import secrets
from typing import TYPE_CHECKING, Annotated

from typer import Option

import growfrag as gf
from growfrag._cli import options
from growfrag._cli.report import Report, listing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def simulate(
    model: "gf.Model",
    generations: Annotated[int, Option(help="Cells in each lineage.")] = 1000,
    lineages: Annotated[int, Option(help="Independent lineages.")] = 1,
    start: Annotated[float | None, Option(help="Birth size to start from. By default an invariant draw.")] = None,
    a: options.Range = 10,
    h: options.Mesh = 0.003125,
    seed: options.Seed = None,
) -> Report:
    """Birth sizes along simulated lineages."""
    assert a is not None and h is not None
    seed = secrets.randbits(32) if seed is None else seed
    sizes = gf.FiniteVolume(model, a, h).sample(generations, lineages, start, seed)
    title = f"Simulated birth sizes, by the paper's scheme with a = {a:g}, h = {h:g}\n{model}"
    values = {"lineages": lineages, "generations": generations, "seed": seed}
    values |= {"mean": sizes.mean(), "sd": sizes.std()}

    def table() -> "pd.DataFrame":
        import numpy as np
        import pandas as pd

        lineage, generation = np.divmod(np.arange(sizes.size), generations)
        return pd.DataFrame({"lineage": lineage, "generation": generation, "birth_size": sizes.ravel()})

    def figure() -> "Figure":
        from growfrag._plots.laws import sample_figure

        return sample_figure(sizes, title)

    return Report(f"{title}\n\n{listing(values)}", {"model": model, "a": a, "h": h, **values}, table, figure)

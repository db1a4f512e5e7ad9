"""Lineages, followed from mother to one daughter."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from growfrag._core import arguments
from growfrag._core.arguments import Array, Seed
from growfrag._core.blocks import Block, make_blocks, require_executor, run_blocks
from growfrag._core.errors import InputError, warn
from growfrag._model.model import Model, require_model
from growfrag._model.survey import Survey, note_tables
from growfrag._simulate.cycle import Cycle, Draws, covering
from growfrag._simulate.table import MAX_ROWS, cell_table, growth_rates
from growfrag._solve.invariant import Laws

if TYPE_CHECKING:
    import pandas as pd

_TIMED = ("birth_time", "lifetime", "birth_size", "division_size", "growth_rate")
_MAX_BURN_IN = 10_000


def sample(
    model: Model, generations: int, lineages: int = 1, start: ArrayLike | None = None, rng: Seed = None
) -> Array:
    """Birth sizes of the model's own chain, with no grid and no time step, of shape (lineages, generations).

    Column 0 holds the daughters of `start`: a size, a size for each lineage, or None for draws from the
    invariant law. A seed gives the same samples on any number of threads.
    """
    shape, rng = arguments.sample_shape(generations, lineages), arguments.generator(rng)
    founders = Founders.of(model, start, shape[0], rng)
    births = founders.follow(shape[1], rng)[0]
    founders.note_tables(births, None)
    return births


def simulate(
    model: Model,
    generations: int,
    lineages: int = 1,
    start: ArrayLike | None = None,
    rng: Seed = None,
    *,
    executor: Executor | None = None,
) -> "pd.DataFrame":
    """The cell table of independent lineages, each followed through one daughter at every division.

    Args:
        model: The model.
        generations: The cells in each lineage. Generation 0 is born at time 0.
        lineages: The number of lineages.
        start: The birth size of generation 0: a size, a size for each lineage, or None for draws from the
            invariant law.
        rng: A seed or a NumPy generator.
        executor: Where to do the work; by default, on threads. The result does not depend on it.
    """
    lineages, generations = arguments.sample_shape(generations, lineages, MAX_ROWS)
    require_executor(executor)
    rng = arguments.generator(rng)
    founders = Founders.of(model, start, lineages, rng)
    arrays = founders.follow(generations, rng, timed=True, executor=executor)
    columns = {name: array.reshape(-1) for name, array in zip(_TIMED, arrays, strict=True)}
    founders.note_tables(columns["birth_size"], columns["division_size"])
    cell = np.arange(lineages * generations)
    parent = cell - 1
    parent[::generations] = -1
    return cell_table(
        parent,
        lineage=np.repeat(np.arange(lineages), generations),
        generation=np.tile(np.arange(generations), lineages),
        cell=cell,
        divided=np.ones(len(cell), dtype=bool),
        **columns,
    )


@dataclass(frozen=True)
class Founders:
    """The first cells' birth sizes, and the scores of their mothers' growth factors."""

    survey: Survey
    sizes: Array
    scores: Array

    @staticmethod
    def of(model: Model, start: ArrayLike | None, count: int, rng: np.random.Generator) -> "Founders":
        sizes = None if start is None else arguments.starts(start, count)
        survey = Survey(require_model(model), sizes)
        if reason := survey.never_divides():
            raise InputError(reason)
        # Noise has streams of its own, so that it leaves the sizes of a seed alone where it should.
        noisy = np.random.default_rng(rng.integers(1 << 63))
        scores = noisy.standard_normal(count) if model._noise else np.zeros(count)
        if sizes is not None:
            return Founders(survey, sizes, scores)
        if survey.obstacle:
            raise InputError(f"This model has no invariant law to start from, so give a start. {survey.obstacle}")
        survey.require_law()
        markov = survey.without_inheritance()
        # Where growth stalls, sizes pile up too closely for the solver, and a burn-in does the rest.
        law = Laws(markov, 1e-4 if survey.solid else 1e-7).sizes[0]
        founders = Founders(survey, law.rvs(count, rng), scores)
        if markov is not survey:
            from growfrag._solve.mixing import mixing

            return founders._burnt_in(mixing(survey).burn_in, rng)
        if law.error > 1e-2 and not survey.solid:
            warn(f"The starts come from a law whose cdf is only within {law.error:.1e}. Drop the first generations.")
        return founders._burnt_in(200, rng) if law.error > 1e-6 else founders

    def _burnt_in(self, generations: int, rng: np.random.Generator) -> "Founders":
        if generations > _MAX_BURN_IN:
            raise InputError(
                f"This model needs a burn-in of {generations:,} generations to reach its invariant law, more than "
                f"the limit of {_MAX_BURN_IN:,}. Give a start, and drop the first generations yourself."
            )
        founders, stride = self, max(10_000_000 // len(self.sizes), 1)
        for done in range(0, generations, stride):
            births, scores = founders.follow(min(stride, generations - done), rng)
            founders = replace(founders, sizes=births[:, -1].copy(), scores=scores[:, 0])
        return founders

    def follow(
        self, generations: int, rng: np.random.Generator, timed: bool = False, executor: Executor | None = None
    ) -> list[Array]:
        """The columns in `_TIMED`, or else the daughters' birth sizes and the last scores. A row is a lineage."""
        blocks = make_blocks((len(self.sizes), generations), rng)

        def job(cycle: Cycle) -> list[Array]:
            whole = _Lineages(cycle, timed, generations, self.sizes, self.scores, 0)
            if executor is None:
                out = whole.allocate()
                run_blocks(lambda block: whole.fill(block, out), blocks)
                return out
            size = -(-len(blocks) // 64)
            groups = [blocks[i : i + size] for i in range(0, len(blocks), size)]
            parts = executor.map(_Lineages.compute, [whole.part(group) for group in groups], groups)
            return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

        return covering(self.survey, self.sizes, len(self.sizes) * generations, timed, job)

    def note_tables(self, born: Array, divided: Array | None) -> None:
        """Warn about tables that the cells outgrew. Without division sizes, they are judged from the daughters'."""
        survey = self.survey

        def outside(first: float, last: float) -> float:
            above = born > last * survey.share if divided is None else divided > last
            return float(((born < first) | above).mean())

        note_tables(survey, outside, timed=divided is not None)


@dataclass(frozen=True)
class _Lineages:
    """The lineages from number `first` on, in a form that can be sent to another process."""

    cycle: Cycle
    timed: bool
    generations: int
    sizes: Array
    scores: Array
    first: int

    def part(self, blocks: list[Block]) -> "_Lineages":
        rows = slice(blocks[0].first, blocks[-1].last)
        return replace(self, sizes=self.sizes[rows], scores=self.scores[rows], first=rows.start)

    def allocate(self) -> list[Array]:
        widths = [self.generations] * len(_TIMED) if self.timed else [self.generations, 1]
        return [np.empty((len(self.sizes), width)) for width in widths]

    def compute(self, blocks: list[Block]) -> list[Array]:
        out = self.allocate()
        for block in blocks:
            self.fill(block, out)
        return out

    def fill(self, block: Block, whole: list[Array]) -> None:
        cycle, rows = self.cycle, slice(block.first - self.first, block.last - self.first)
        sizes, mothers, out = self.sizes[rows].copy(), self.scores[rows].copy(), [array[rows] for array in whole]
        stream = block.generator()
        noisy, clock = block.generator(1) if cycle.noise else stream, np.zeros(len(sizes))
        for column, shape in block.chunks():
            draws = cycle.draw(stream, cycle.scores(noisy, mothers, shape[0]))
            shares = cycle.split.draw(stream, shape)
            if not self.timed:
                cycle.run(sizes, draws.waits, shares, out[0], column, daughters=True)
                out[1][:, 0] = mothers
                continue
            birth_time, lifetime, born, divided, rate = (array[:, column : column + shape[0]] for array in out)
            born[:, 0] = sizes
            cycle.run(sizes, draws.waits, shares, out[3], column, daughters=False)
            np.multiply(divided[:, :-1], shares.T[:, :-1], out=born[:, 1:])
            turned = Draws(draws.waits.T, draws.plain.T, None if draws.factors is None else draws.factors.T)
            lifetime[:] = cycle.lifetimes(born, divided, turned)
            rate[:] = growth_rates(born, divided, lifetime)
            # Added one at a time, so that a daughter is born exactly when her mother's life ends.
            birth_time[:, 0], birth_time[:, 1:] = clock, lifetime[:, :-1]
            np.cumsum(birth_time, axis=1, out=birth_time)
            clock = birth_time[:, -1] + lifetime[:, -1]

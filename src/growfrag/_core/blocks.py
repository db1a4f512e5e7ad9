"""Blocks of lineages: the unit of both random streams and threads.

The blocks depend on the shape of the job alone, and each has its own stream. So a seed gives the same samples
on any number of threads.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from growfrag._core.errors import InputError

Part = TypeVar("Part")
Result = TypeVar("Result")

# Kernels advance this many lineages in turn, so that one's table look-ups overlap with another's.
INTERLEAVED = 8
# Random numbers are drawn this many at a time, so that they are still in cache when they are used.
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Block:
    """The lineages `first` to `last - 1`, and the seed of their stream."""

    first: int
    last: int
    generations: int
    entropy: tuple[int, ...]

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last)

    def generator(self, stream: int = 0) -> np.random.Generator:
        seed = np.random.SeedSequence(self.entropy, spawn_key=(self.first, stream))
        return np.random.Generator(np.random.SFC64(seed))

    def chunks(self) -> Iterator[tuple[int, tuple[int, int]]]:
        """The first generation of each chunk, and the chunk's shape (generations, lineages)."""
        lineages = self.last - self.first
        length = max(1, _CHUNK // lineages)
        for first in range(0, self.generations, length):
            yield first, (min(length, self.generations - first), lineages)


def make_blocks(shape: tuple[int, int], rng: np.random.Generator) -> list[Block]:
    """Cut a job of shape (lineages, generations) into blocks."""
    lineages, generations = shape
    entropy = tuple(rng.integers(1 << 63, size=2).tolist())
    size = INTERLEAVED * max(1, 4 * _CHUNK // (INTERLEAVED * generations))
    return [Block(i, min(i + size, lineages), generations, entropy) for i in range(0, lineages, size)]


def thread_count() -> int:
    """GROWFRAG_THREADS, or else the number of cores that this process may use."""
    setting = os.environ.get("GROWFRAG_THREADS", "").strip()
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"GROWFRAG_THREADS must be a whole number, at least 1, not {setting!r}.")
    return int(setting)


def require_executor(executor: Executor | None) -> None:
    """Refuse what is neither an executor nor None."""
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}.")


def run_blocks(work: Callable[[Part], Result], blocks: Sequence[Part]) -> list[Result]:
    """Apply `work` to every block, on threads."""
    threads = min(thread_count(), len(blocks))
    if threads == 1:
        return [work(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, blocks))

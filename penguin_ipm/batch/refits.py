"""Runs many fits on this machine. One that fails is a result like any other, and stops nothing."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from penguin_ipm.core import runtime
from penguin_ipm.core.errors import InputError
from penguin_ipm.inference.compiling import shapes_of
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.laplace.dense import Dense
from penguin_ipm.inference.laplace.interface import Leg, Reached
from penguin_ipm.inference.layout import Task
from penguin_ipm.inference.optimise.program import Solution, run_together

CPU_BYTES = 250_000_000  # for each CPU device, which reports no limit of its own
MOST_LANES = 1024


class Refit(NamedTuple):
    """One fit to make. `context` comes back with its outcome."""

    fitter: Fitter
    task: Task
    context: Any = None


class Outcome(NamedTuple):
    """`estimate` is None if there was no fit at all, and `problem` then says why."""

    estimate: Estimate | None
    context: Any = None
    problem: str = ""

    @property
    def converged(self) -> bool:
        return self.estimate is not None and self.estimate.converged


def _attempt(make: Callable[[], Any]) -> Any:
    try:
        return make()
    except (InputError, ArithmeticError, ValueError) as error:
        return Outcome(None, problem=str(error))


def _finish(refit: Refit | Outcome, solution: Solution | None = None) -> Outcome:
    if isinstance(refit, Outcome):
        return refit
    outcome: Outcome = _attempt(lambda: Outcome(refit.fitter.fit(refit.task, solution)))
    return outcome._replace(context=refit.context)


def in_threads(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """`map` in order, with only a few results waiting at a time."""
    pool, waiting = ThreadPoolExecutor(threads), deque()  # type: ignore[var-annotated]
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            while waiting and (waiting[0].done() or len(waiting) > 4 * threads):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Vectorised:
    """The legs of fits of one shape as one program, with `lanes` of them on each device at a time."""

    def __init__(self, fitter: Fitter, task: Task, wanted: int) -> None:
        assert isinstance(fitter.laplace, Dense)
        devices, program, example = runtime.devices(), fitter.laplace.program, next(fitter.steps(task))
        usage = program.prepare(example).memory_analysis()
        each = usage.temp_size_in_bytes + usage.argument_size_in_bytes + usage.output_size_in_bytes
        room = (devices[0].memory_stats() or {}).get("bytes_limit", 2 * CPU_BYTES) // 2
        self.lanes = int(np.clip(room // (2 * each + 1), 1, min(MOST_LANES, -(-wanted // len(devices)))))
        self.size = self.lanes * len(devices)
        mesh, across = Mesh(np.array(devices), ("fits",)), PartitionSpec("fits")
        self._sharding = NamedSharding(mesh, across)
        spread = jax.shard_map(
            jax.vmap(program.function), mesh=mesh, in_specs=across, out_specs=across, check_vma=False
        )
        self.program = jax.jit(spread).lower(self._stack([example])).compile()

    def _stack(self, legs: Sequence[Leg]) -> Leg:
        padded = map(Dense.as_argument, [*legs, *[legs[0]] * (self.size - len(legs))])
        stacked: Leg = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded), self._sharding)
        return stacked

    def descend(self, legs: Sequence[Leg]) -> Iterator[Reached]:
        for begin in range(0, len(legs), self.size):
            chunk = legs[begin : begin + self.size]
            reached = jax.device_get(self.program(self._stack(chunk)))
            yield from (jax.tree.map(itemgetter(i), reached) for i in range(len(chunk)))


def _in_chunks(makers: Sequence[Callable[[], Refit]], programs: dict[Any, Vectorised]) -> Iterator[Outcome]:
    made = (_attempt(make) for make in makers)
    while chunk := list(
        islice(made, max((program.size for program in programs.values()), default=len(runtime.devices())))
    ):
        alike: dict[Any, list[int]] = {}
        for i, refit in enumerate(chunk):
            if isinstance(refit, Refit) and refit.fitter.can_be_vectorised:
                alike.setdefault((refit.fitter.identity(refit.task), shapes_of(refit.task)), []).append(i)
        solutions: dict[int, Solution] = {}
        for shape, members in alike.items():
            if shape not in programs:
                programs[shape] = Vectorised(chunk[members[0]].fitter, chunk[members[0]].task, len(makers))
            fits = [chunk[i].fitter.steps(chunk[i].task) for i in members]
            solutions |= zip(members, run_together(fits, programs[shape].descend))
        yield from (_finish(refit, solutions.get(i)) for i, refit in enumerate(chunk))


def fit_many(
    makers: Sequence[Callable[[], Refit]], *, vectorise: bool | None = None, threads: int | None = None,
    programs: dict[Any, Vectorised] | None = None,
) -> Iterator[Outcome]:  # fmt: skip
    """Outcomes in order. Each maker prepares its fit only when its turn comes, so memory stays flat.

    On one CPU device, threads beat vectorising, in which every fit waits for the slowest. Anywhere else the fits
    are vectorised, and `programs` keeps what was compiled for a later call.
    """
    if runtime.is_parallel_device() if vectorise is None else vectorise:
        return _in_chunks(makers, {} if programs is None else programs)
    return in_threads(lambda make: _finish(_attempt(make)), makers, threads or runtime.usable_cores())

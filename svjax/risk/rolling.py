"""One model's backtest: fit the windows, which can be resumed, then forecast each day from the latest good fit."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.inference.ascent import SUCCESS_NAMES
from svjax.inference.many import Fitted, blocks_of, filled, fit_many
from svjax.inference.method import Method
from svjax.models.days import returns_in
from svjax.risk.measures import Risk
from svjax.risk.outlook import POSTERIOR_DRAWS, Outlook
from svjax.risk.windows import Windows
from svjax.runtime.batching import ONE_SERIES, Batching, Resources, plan_batching, within_memory
from svjax.runtime.workers import Crew
from svjax.storage.chunks import Chunks, ChunkWriter, Columns

DRAWS = "draws"
"""The stored column that holds a posterior, as bytes."""


@dataclass(frozen=True)
class Candidate:
    label: str
    key: str
    """What names its fits in a store."""
    method: Method
    quantiles: str


def missing_fits(candidate: Candidate, windows: Windows, chunks: Chunks) -> list[range]:
    return chunks.missing(candidate.key, range(len(windows.refit_days)))


def fit_windows(
    candidate: Candidate,
    returns: np.ndarray,
    windows: Windows,
    chunks: Chunks,
    resources: Resources,
    advance: Callable[[int], None],
) -> Columns:
    """A row for each refit."""
    method, days = candidate.method, np.array(windows.refit_days)
    names, stored = [each.name for each in method.parameters], returns.astype(method.precision)

    def deliver(writer: ChunkWriter, fitted: Fitted) -> None:
        numbers, fits = fitted
        columns = {"replication": np.array(numbers), "status": fits.status_names, "loglik": fits.loglik}
        if fits.samples is not None:
            pairs = zip(fits.samples, fits.values, strict=True)
            draws = (own.thinned(POSTERIOR_DRAWS) if own else np.tile(row, POSTERIOR_DRAWS) for own, row in pairs)
            columns[DRAWS] = np.array([each.astype("<f8").tobytes() for each in draws], object)
        writer.add(candidate.key, columns | dict(zip(names, fits.values.T, strict=True)))
        advance(len(numbers))

    def plan(resources: Resources) -> Batching:
        return plan_batching(len(days), windows.rows, resources)

    def series(numbers: np.ndarray) -> np.ndarray:
        return windows.lanes(stored, days[numbers])

    def attempt(resources: Resources) -> None:
        missing = missing_fits(candidate, windows, chunks)
        try:
            with ChunkWriter(chunks.folder, {}) as writer:
                fit_many(method, series, missing, plan(resources), resources, functools.partial(deliver, writer))
        finally:
            chunks.refresh()

    within_memory(resources, attempt, lambda each: plan(each).lanes)
    return chunks.read(candidate.key, range(len(days)))


def forecast_days(
    candidate: Candidate,
    returns: np.ndarray,
    windows: Windows,
    fits: Columns,
    levels: Sequence[float],
    resources: Resources,
    advance: Callable[[int], None],
) -> pd.DataFrame:
    """The filter takes in each new return, also between refits. Before the first good fit there is no forecast."""
    method, days = candidate.method, np.array(windows.days)
    latest = np.arange(len(days)) // windows.refit
    good = np.isin(fits["status"], SUCCESS_NAMES)
    in_force = np.maximum.accumulate(np.where(good, np.arange(len(good)), -1))[latest]
    draws = np.stack([fits[each.name] for each in method.parameters], 1)[:, None]
    if DRAWS in fits:
        draws = np.frombuffer(b"".join(fits[DRAWS]), "<f8").reshape(len(draws), -1, draws.shape[-1])
    risk = Risk(np.full(len(days), np.nan), *np.full((2, len(levels), len(days)), np.nan))
    done = np.zeros(len(days), bool)

    def deliver(part: tuple[range, Risk]) -> None:
        block, found = part
        for whole, piece in zip(risk, found, strict=True):
            whole[..., block] = piece[..., : len(block)]
        advance(int((~done[block]).sum()))
        done[block] = True

    def plan(resources: Resources) -> Batching:
        return ONE_SERIES if method.one_at_a_time else plan_batching(len(days), windows.rows, resources)

    def attempt(resources: Resources) -> None:
        size = max(plan(resources).block // draws.shape[1], 1)
        crew = Crew(blocks_of([range(int((in_force < 0).sum()), len(days))], size), deliver)

        def work(_: int) -> None:
            for block in crew.tasks():
                lanes = filled(block, size)
                series, ends = windows.lanes(returns, days[lanes]), windows.lengths(days[lanes])
                outlook = Outlook(method, draws[in_force[lanes]], series)
                crew.deliver((block, outlook.next_day(ends, levels, candidate.quantiles)))

        crew.run(work, resources.workers())

    within_memory(resources, attempt, lambda each: plan(each).lanes)
    return pd.DataFrame(
        {"return": returns_in(returns[:, None])[days, 0], **risk.columns(levels), "status": fits["status"][latest]}
    )

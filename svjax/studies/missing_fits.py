"""Make the fits that a store lacks."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from svjax.models import trials
from svjax.runtime.batching import Resources, within_memory
from svjax.runtime.devices import describe, placement
from svjax.runtime.routes import routing
from svjax.storage import files
from svjax.storage.chunks import ChunkWriter, Columns
from svjax.studies.batches import Run
from svjax.studies.design import Design
from svjax.studies.paths import PATH_COLUMNS
from svjax.studies.posteriors import posterior_columns
from svjax.studies.runner import Finished, fit_runs, widest_batch
from svjax.studies.store import Store

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
"""Given the number of fits to make, a context whose value is told of each further number made."""


def no_progress(total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda count: None)


def fit_missing(
    store: Store, resources: Resources, runs: list[Run] | None = None, progress: Progress = no_progress
) -> None:
    """For `runs`, or for the whole study. However it ends, the fits that were finished are on disk."""

    def attempt(resources: Resources) -> None:
        try:
            if missing := store.missing(runs):
                _fit_and_write(store, missing, runs, resources, progress)
        finally:
            store.chunks.refresh()

    for model, law in dict.fromkeys((cell.model, cell.law) for cell in store.design.cells):
        trials.warn_of_doubts(model, law)
    with resources.in_use():
        within_memory(resources, attempt, lambda each: widest_batch(store.design, store.missing(runs), each, runs))


def _fit_and_write(
    store: Store, runs: list[Run], share: list[Run] | None, resources: Resources, progress: Progress
) -> None:
    design, made_by = store.design, {**files.versions(), "devices": describe(placement()[0])}
    with ChunkWriter(store.folder / "chunks", made_by, routing()) as writer, progress(design.fits_in(runs)) as advance:

        def deliver(finished: Finished) -> None:
            writer.add(design.key(finished.run.cell, finished.estimator), as_columns(design, finished))
            advance(len(finished.run.replications))

        fit_runs(design, runs, resources, deliver, share)


def as_columns(design: Design, finished: Finished) -> Columns:
    (cell, replications), estimator, fits, path_errors, seconds = finished
    names = [parameter.name for parameter in design.method(cell, estimator).parameters]
    truth = {} if fits.samples is None else cell.true_values(design.seed, replications)
    return {
        "replication": np.array(replications),
        "status": fits.status_names,
        "passes": fits.passes.astype(np.int32),
        "retried": fits.retried,
        "loglik": fits.loglik,
        "grid_error": fits.grid_error,
        "seconds": np.full(len(replications), seconds),
        **dict(zip(names, fits.values.T, strict=True)),
        **{f"se_{name}": se for name, se in zip(names, fits.se.T, strict=True)},
        **({} if fits.samples is None else posterior_columns(fits.samples, names, truth)),
        **({} if path_errors is None else dict(zip(PATH_COLUMNS, path_errors.T, strict=True))),
    }

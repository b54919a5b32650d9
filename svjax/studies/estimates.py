"""The long table of estimates, the one source of every summary, made a cell and estimator at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from svjax.models.intervals import confidence_interval
from svjax.sampling.estimators import Bayesian
from svjax.storage.chunks import Columns
from svjax.studies.design import Design, estimator_columns
from svjax.studies.paths import PATH_COLUMNS
from svjax.studies.posteriors import OF_A_PARAMETER, OF_A_POSTERIOR
from svjax.studies.store import Store


def describe_pairs(design: Design) -> pd.DataFrame:
    """A row for each cell and estimator, in the design's order."""
    numbers = {cell: number for number, cell in enumerate(design.cells)}
    cells = pd.DataFrame([{"cell": numbers[cell], **cell.columns()} for cell, _ in design.pairs()])
    estimators = pd.DataFrame([estimator_columns(estimator) for _, estimator in design.pairs()]).convert_dtypes()
    mixed = [name for name in estimators if estimators[name].dtype == object]
    return pd.concat([cells, estimators.astype(dict.fromkeys(mixed, "string"))], axis=1)


def stored_fits(store: Store) -> Iterator[Columns]:
    """For each pair in turn, its fits with their true values and 95% intervals. Failed fits are rows like any other."""
    design = store.design
    for cell, estimator in design.pairs():
        fits = store.chunks.read(design.key(cell, estimator), range(design.replications))
        if fits:
            se = {name.removeprefix("se_"): column for name, column in fits.items() if name.startswith("se_")}
            for name, values in cell.true_values(design.seed, fits["replication"]).items():
                fits[f"true_{name}"] = values
            for parameter in design.recovered(cell, estimator) if "sampled_by" not in fits else ():
                interval = confidence_interval(parameter, fits, se, cell.days, 0.95)
                fits[f"lower_{parameter.name}"], fits[f"upper_{parameter.name}"] = interval
        yield fits


class EstimatesLayout:
    """The columns that every pair's rows share."""

    def __init__(self, design: Design) -> None:
        self._labels = pa.Table.from_pandas(describe_pairs(design), preserve_index=False)
        estimated = list(
            dict.fromkeys(each.name for pair in design.pairs() for each in design.method(*pair).parameters)
        )
        recovered = list(dict.fromkeys(each.name for pair in design.pairs() for each in design.recovered(*pair)))
        numbers = ["loglik", *["grid_error"] * any(each.name == "grid" for _, each in design.pairs()), *estimated]
        numbers += [f"se_{name}" for name in estimated]
        numbers += [f"{edge}_{name}" for name in recovered for edge in ("lower", "upper")]
        numbers += PATH_COLUMNS * design.recovery
        own = [("replication", pa.int64()), ("status", pa.string()), ("passes", pa.int32()), ("retried", pa.bool_())]
        if any(isinstance(each, Bayesian) for _, each in design.pairs()):
            own.append(("sampled_by", pa.string()))
            numbers += [*OF_A_POSTERIOR, *(f"{kind}_{name}" for kind in OF_A_PARAMETER for name in estimated)]
        numbers = list(dict.fromkeys(numbers))
        self.schema = pa.schema(
            [*self._labels.schema, *own, *((name, pa.float64()) for name in numbers)], self._labels.schema.metadata
        )

    def table(self, pair: int, fits: Columns) -> pa.Table:
        count = len(fits["replication"])
        labels = self._labels.take(np.full(count, pair))
        arrays = [
            fits[name] if name in fits else labels[name] if name in labels.column_names else pa.nulls(count, kind)
            for name, kind in zip(self.schema.names, self.schema.types, strict=True)
        ]
        return pa.table(arrays, schema=self.schema)

"""Thousands of ascents that share a narrow tile of lanes.

Series arrive in blocks. On the device, each pass gathers a tile of unfinished series, so a finished
one costs nothing more. When too few are left to fill the tile they wait for the next block, so that
a slow series never holds up the rest. The host is asked for nothing between blocks.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.likelihood import Likelihood
from svjax.inference import ascent
from svjax.inference.ascent import Ascent, Rules, Status
from svjax.inference.optimizers import Optimizer
from svjax.inference.scores import Evaluation, evaluate
from svjax.kernels.fusing import fused
from svjax.runtime.compiling import FIRST, SECOND, SHARED, lanewise, own_settings, program
from svjax.runtime.devices import on_cpu
from svjax.runtime.shapes import ArrayOrHost, Days, Vectors


@dataclass(frozen=True)
class Search:
    """What a compiled program depends on, beside the shape of a block."""

    likelihood: Likelihood
    optimizer: Optimizer
    tile: int
    precision: str
    devices: int = 1

    @property
    def title(self) -> str:
        return f"{self.likelihood.title} in {self.precision}, by {self.optimizer.name}"


class Slots(NamedTuple):
    """Series with their ascents. Each ascent is packed in one column, so one gather moves all of it."""

    packed: Any
    returns: Any


class Optima(NamedTuple):
    """Where ascents ended, on the working scale, a row for each."""

    status: np.ndarray
    passes: np.ndarray
    x: np.ndarray
    loglik: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @classmethod
    def empty(cls, series: int, parameters: int) -> "Optima":
        whole, vectors = np.zeros(series, int), np.zeros((series, parameters))
        matrices = np.zeros((series, parameters, parameters))
        return cls(whole, whole.copy(), vectors, np.zeros(series), vectors.copy(), matrices)

    def take(self, rows: np.ndarray) -> "Optima":
        return Optima(*(field[rows] for field in self))

    def put(self, rows: np.ndarray, others: "Optima") -> None:
        for field, values in zip(self, others, strict=True):
            field[rows] = values


_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_TICKET, _STATUS = 0, 1  # rows of a packed column


class Pool:
    def __init__(self, search: Search, rules: Rules) -> None:
        self._search, self._rules = search, rules
        self._program = program(run_block, search)
        self._waiting: Slots | None = None
        self._last_block: tuple[ArrayOrHost, ArrayOrHost] | None = None

    def add(
        self, starts: ArrayOrHost, returns: ArrayOrHost, tickets: np.ndarray, drain: bool = False
    ) -> tuple[np.ndarray, Optima]:
        """Run a block, and give the tickets and optima of the series that ended, from this block or before.

        A negative ticket marks padding. With `drain`, every series ends.
        """
        template = _template(self._search.optimizer, len(starts))
        if self._waiting is None:
            rows, lanes = (
                1 + sum(leaf.size for leaf in jax.tree.leaves(template)),
                self._search.tile * self._search.devices,
            )
            packed = np.zeros((rows, lanes))
            packed[_STATUS] = Status.EMPTY
            self._waiting = Slots(packed, np.ones((len(returns), lanes, *returns.shape[2:]), returns.dtype))
        self._last_block = starts, returns
        fewest = np.int32(1 if drain else self._search.tile)
        result, self._waiting = self._program(self._rules, self._waiting, starts, returns, tickets, fewest)

        columns = np.asarray(result)
        ended = ~np.isin(columns[_STATUS], (Status.RUNNING, Status.EMPTY))
        ticket, state = _unpack(template, columns[:, ended])
        fields = (state.status, state.passes, state.x, *state.best)
        return ticket.astype(int), Optima(*(np.moveaxis(np.asarray(field), -1, 0) for field in fields))

    def drain(self) -> tuple[np.ndarray, Optima]:
        """End the series that still wait. At least one block must have been added."""
        assert self._last_block is not None
        starts, returns = self._last_block
        return self.add(starts, returns, np.full(returns.shape[1], -1), drain=True)


def run_to_end(search: Search, rules: Rules, block: int, starts: np.ndarray, returns: ArrayOrHost) -> Optima:
    """Ascend from each row of `starts`, on that lane of `returns`, `block` lanes at a time."""
    pool, optima = Pool(search, rules), Optima.empty(*starts.shape)
    for first in range(0, len(starts), block):
        places = np.arange(first, first + block)
        tickets = np.where(places < len(starts), places, -1)
        lanes = returns if returns.shape[1] == block else np.asarray(returns)[:, tickets]
        optima.put(*pool.add(starts[tickets].T, lanes, tickets, drain=first + block >= len(starts)))
    return optima


@lanewise((SHARED, SECOND, SECOND, SECOND, FIRST, SHARED), SECOND)
def run_block(
    search: Search,
    rules: Rules,
    waiting: Slots,
    starts: Vectors,
    returns: Days,
    tickets: Array,
    fewest: Array,
) -> tuple[Array, Slots]:
    """Advance the waiting and the new series while at least `fewest` of them are unfinished."""
    template = _template(search.optimizer, len(starts))

    def begun(starts: Vectors, tickets: Array) -> Array:
        fresh = ascent.begin(search.optimizer, starts)
        return _pack(tickets, fresh._replace(status=jnp.where(tickets < 0, int(Status.EMPTY), fresh.status)))

    fresh = fused("the first state", begun, starts, tickets, needed=False, compact=True)
    packed = jnp.concatenate([waiting.packed, fresh], axis=1)
    returns = jnp.concatenate([waiting.returns, returns], axis=1)

    def running(status: Array) -> Array:
        return status == Status.RUNNING

    @jax.jit  # so that it is traced once
    def next_tile(packed: Array) -> tuple[Array, Array, Days]:
        # Ties go to the lowest index, so the oldest series are served first.
        _, chosen = lax.top_k(running(packed[_STATUS]).astype(jnp.float32), search.tile)
        return chosen, _taken(packed, chosen), _taken(returns, chosen)

    def advanced(columns: Array, unfinished: Array, tried: Evaluation) -> Array:
        ticket, state = _unpack(template, columns)
        state = state._replace(status=jnp.where(unfinished, int(Status.RUNNING), state.status))
        return _pack(ticket, ascent.advance(search.optimizer, rules, state, tried))

    def one_pass(packed: Array) -> Array:
        chosen, columns, series = next_tile(packed)
        trial, unfinished = _unpack(template, columns)[1].trial, running(columns[_STATUS])
        tried = evaluate(search.likelihood, trial, rules.constants, series.astype(search.precision), unfinished)
        columns = fused("the optimiser's step", advanced, columns, unfinished, tried, needed=False, compact=True)
        return packed.at[:, chosen].set(columns, unique_indices=True, **_IN_BOUNDS)

    packed = lax.while_loop(lambda packed: running(packed[_STATUS]).sum() >= fewest, one_pass, packed)
    _, columns, series = next_tile(packed)
    status = jnp.where(running(columns[_STATUS]), int(Status.RUNNING), int(Status.EMPTY))
    return packed, Slots(columns.at[_STATUS].set(status), series)


def _taken(array: Array, chosen: Array) -> Array:
    """Those lanes. XLA's gather is five times as slow on a CPU as a kernel that takes the whole tile for one lane."""

    def take(chosen: Array) -> Array:
        return array.at[:, chosen[:, 0]].get(**_IN_BOUNDS)[..., None]

    return (fused("the tile", take, chosen[:, None], needed=False) if on_cpu() else take(chosen[:, None]))[..., 0]


@functools.cache
def _template(optimizer: Optimizer, parameters: int) -> Ascent:
    """The shapes of one lane's ascent."""
    begin: Callable[[Vectors], Ascent] = functools.partial(ascent.begin, optimizer)
    with own_settings():
        return jax.eval_shape(begin, jax.ShapeDtypeStruct((parameters, 1), np.float64))


def _pack(tickets: Array, state: Ascent) -> Array:
    leaves = [tickets, *jax.tree.leaves(state)]
    return jnp.concatenate([leaf.reshape(-1, len(tickets)).astype(jnp.float64) for leaf in leaves])


def _unpack(template: Ascent, columns: ArrayOrHost) -> tuple[Any, Ascent]:
    leaves, position = [], 1
    for leaf in jax.tree.leaves(template):
        part = columns[position : position + leaf.size]
        leaves.append(part.reshape(*leaf.shape[:-1], columns.shape[1]).astype(leaf.dtype))
        position += leaf.size
    return columns[_TICKET], jax.tree.unflatten(jax.tree.structure(template), leaves)

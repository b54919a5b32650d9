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
    """Series with their ascents. Each ascent is packed in one row, so one gather moves all of it."""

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


_IN_BOUNDS = "promise_in_bounds"
_TICKET, _STATUS = 0, 1  # columns of a packed row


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
            columns = 1 + sum(leaf.size for leaf in jax.tree.leaves(template))
            packed = np.zeros((self._search.tile * self._search.devices, columns))
            packed[:, _STATUS] = Status.EMPTY
            self._waiting = Slots(packed, np.ones((len(returns), len(packed), *returns.shape[2:]), returns.dtype))
        self._last_block = starts, returns
        fewest = np.int32(1 if drain else self._search.tile)
        result, self._waiting = self._program(self._rules, self._waiting, starts, returns, tickets, fewest)

        rows = np.asarray(result)
        rows = rows[~np.isin(rows[:, _STATUS], (Status.RUNNING, Status.EMPTY))]
        ticket, state = _unpack(template, rows.T)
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


@lanewise((SHARED, Slots(FIRST, SECOND), SECOND, SECOND, FIRST, SHARED), (FIRST, Slots(FIRST, SECOND)))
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

    packed = jnp.concatenate(
        [waiting.packed, fused("the first state", begun, starts, tickets, needed=False, compact=True).T]
    )
    returns = jnp.concatenate([waiting.returns, returns], axis=1)

    def running(packed: Array) -> Array:
        return packed[:, _STATUS] == Status.RUNNING

    def next_tile(packed: Array) -> tuple[Array, Slots]:
        # Ties go to the lowest index, so the oldest series are served first.
        _, chosen = lax.top_k(running(packed).astype(jnp.float32), search.tile)
        return chosen, Slots(packed.at[chosen].get(mode=_IN_BOUNDS), returns.at[:, chosen].get(mode=_IN_BOUNDS))

    def advanced(columns: Array, unfinished: Array, tried: Evaluation) -> Array:
        ticket, state = _unpack(template, columns)
        state = state._replace(status=jnp.where(unfinished, int(Status.RUNNING), state.status))
        return _pack(ticket, ascent.advance(search.optimizer, rules, state, tried))

    def one_pass(packed: Array) -> Array:
        chosen, tile = next_tile(packed)
        columns, unfinished = tile.packed.T, running(tile.packed)
        series, trial = tile.returns.astype(search.precision), _unpack(template, columns)[1].trial
        tried = evaluate(search.likelihood, trial, rules.constants, series, unfinished)
        columns = fused("the optimiser's step", advanced, columns, unfinished, tried, needed=False, compact=True)
        return packed.at[chosen].set(columns.T, unique_indices=True, mode=_IN_BOUNDS)

    packed = lax.while_loop(lambda packed: running(packed).sum() >= fewest, one_pass, packed)
    _, left = next_tile(packed)
    status = jnp.where(running(left.packed), int(Status.RUNNING), int(Status.EMPTY))
    return packed, Slots(left.packed.at[:, _STATUS].set(status), left.returns)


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

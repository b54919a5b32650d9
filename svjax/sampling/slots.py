"""Samplers for many series at once, on the device. Each series has a slot, which the next takes over when it ends.

A slot holds its draws, and all else of its run in one packed column. A turn is three kernels: one proposes a tile of
draws, one gives their likelihoods with a lane for each draw, and one takes them in and adapts the proposal.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.filters.likelihood import Likelihood
from svjax.kernels.fusing import fused
from svjax.runtime.batching import MOST_GPU_LANES, Batching
from svjax.runtime.compiling import FIRST, SHARED, lanewise, last_route, own_settings, program
from svjax.runtime.devices import on_cpu
from svjax.runtime.pace import ALL_TURNS, Pace
from svjax.runtime.packing import pack, packed_rows, unpack
from svjax.runtime.routes import routing
from svjax.runtime.shapes import Tree
from svjax.sampling.diagnostics import Figures
from svjax.sampling.proposal import Proposal
from svjax.sampling.target import TILE, PosteriorDensity, Problem, Site, densities_in, posterior_at

Result = TypeVar("Result")

_CPU_SLOTS, _MOST_KEPT_DRAWS = 16, 1 << 23
_FIRST_TURNS = 2


class SamplerState(NamedTuple):
    """How far the sampler of one series has come."""

    turns: Array
    """Each gives a tile of draws."""
    due: Array
    """Whether a check should come before the next turn."""
    ended: Array
    place: Array
    """The row of the kept draws at which the next turn's go."""
    site: Site
    proposal: Proposal
    figures: Figures
    """As of the last check."""
    own: Tree
    """The rest of the sampler's state."""


_TURNS, _DUE, _PLACE = 0, 1, 3  # rows of a packed run


class Tile(NamedTuple):
    """Proposed points, and what the target says of them."""

    points: Array
    log_densities: Array
    values: Array


class Sampler(Protocol):
    """Its methods are traced, for one series."""

    def __hash__(self) -> int: ...

    @property
    def likelihood(self) -> Likelihood: ...

    @property
    def capacity(self) -> int:
        """The most draws that it keeps."""

    @property
    def turns_a_call(self) -> int:
        """On a GPU: about what a series needs, so that slots neither stand empty nor are fetched half done."""

    def kept_shape(self, parameters: int) -> tuple[int, ...]: ...

    def begin(self, parameters: int, proposal: Proposal) -> Tree:
        """Its own state before the first turn."""

    def propose(self, target: PosteriorDensity, run: SamplerState) -> Array: ...

    def take(self, target: PosteriorDensity, run: SamplerState, tile: Tile) -> tuple[SamplerState, Array]:
        """The run after this turn, and the rows to keep."""

    def check(self, run: SamplerState, kept: Array) -> tuple[SamplerState, Array]: ...


def each_series(function: Callable[..., Result], *arguments: Tree) -> Result:
    """Series are on the first axis. A CPU is filled by one series' draws, and a GPU only by many."""
    return lax.map(lambda each: function(*each), arguments) if on_cpu() else jax.vmap(function)(*arguments)


def for_one_series(job: str, function: Callable[..., Result], *arguments: Tree) -> Result:
    """`function(*arguments)` as a kernel of one lane, to which `each_series` may add more.

    XLA would take seconds to compile all these small steps, and launch each on its own.
    """

    def of_lane(*arguments: Tree) -> Result:
        return _with_lane(function(*_without_lane(arguments)))

    return _without_lane(fused(job, of_lane, *_with_lane(arguments), needed=False, compact=True))


class EndedSlots(NamedTuple):
    """Series that have ended, on the host, each with a row in every array."""

    rows: np.ndarray
    """Of the problems."""
    runs: SamplerState
    kept: list[np.ndarray]


def sample_in_slots(
    sampler: Sampler, problems: Problem, proposals: Proposal | None, batching: Batching
) -> Iterator[EndedSlots]:
    """After each call, which lasts a few seconds at most. Without `proposals`, each begins with Laplace's."""
    (count, parameters), most = problems.mode.shape, _CPU_SLOTS if on_cpu() else MOST_GPU_LANES // TILE
    slots = batching.devices * max(min(batching.lanes, most, _MOST_KEPT_DRAWS // sampler.capacity), 1)
    template, waiting = _template(sampler), (problems, proposals)
    owners, given = np.full(slots, -1), jax.tree.map(lambda each: each[np.zeros(slots, int)], waiting)
    held: Any = np.zeros((slots, packed_rows(template))), np.zeros((slots, *sampler.kept_shape(parameters)))
    pace, begun = Pace(_FIRST_TURNS, ALL_TURNS if on_cpu() else sampler.turns_a_call), 0
    places = np.arange(slots).reshape(batching.devices, -1).T.ravel()  # so that a few series go to all devices
    while begun < count or (owners >= 0).any():
        fresh = places[owners[places] < 0][: count - begun]
        owners[fresh], begun = begun + np.arange(len(fresh)), begun + len(fresh)
        for slot, source in zip(*map(jax.tree.leaves, (given, waiting)), strict=True):
            slot[fresh] = source[owners[fresh]]
        is_fresh = np.isin(np.arange(slots), fresh)
        *held, taken = program(run_slots, sampler)(np.int32(pace.begin()), is_fresh, owners >= 0, *given, *held)
        turns = np.asarray(taken, int).reshape(batching.devices, -1)
        pace.end(turns.max())
        passes = turns.sum() if on_cpu() else turns.max(1).sum()
        run = turns.sum() if on_cpu() or last_route().path == "fused" else passes * turns.shape[1]
        routing().count(passes, TILE * turns.sum(), TILE * run)

        runs = unpack(template, np.asarray(held[0]).T)
        ended = np.flatnonzero(runs.ended & (owners >= 0))
        kept = np.asarray(held[1]) if len(ended) else ()
        runs = jax.tree.map(lambda each, ended=ended: np.moveaxis(each[..., ended], -1, 0), runs)
        yield EndedSlots(owners[ended], runs, [kept[slot] for slot in ended])
        owners[ended] = -1


@lanewise((SHARED, *[FIRST] * 6), FIRST)
def run_slots(sampler: Sampler, most: Array, fresh: Array, used: Array, *slots: Tree) -> tuple[Array, Array, Array]:
    """For each slot that is used, up to `most` turns and then any check that is due. Gives the turns taken too."""
    packed, kept, turns = each_series(functools.partial(_run_slot, sampler, most), fresh, used, *slots)
    due, check = used & (packed[:, _DUE] != 0), functools.partial(each_series, functools.partial(_check_slot, sampler))
    packed, kept = lax.cond(due.any(), check, lambda _, *both: both, due, packed, kept)  # a GPU checks all or none
    return packed, kept, turns


def _run_slot(
    sampler: Sampler,
    most: Array,
    fresh: Array,
    used: Array,
    problem: Problem,
    proposal: Proposal | None,
    packed: Array,
    kept: Array,
) -> tuple[Array, Array, Array]:
    likelihood, lanes = sampler.likelihood, jnp.repeat(problem.returns[:, None], TILE, 1)

    def begun(fresh: Array, problem: Problem, proposal: Proposal | None, packed: Array) -> Array:
        return jnp.where(fresh, _packed(_first_run(sampler, problem, proposal)), packed)

    def proposed(packed: Array) -> tuple[Array, Array, Array]:
        target, run = _opened(sampler, packed)
        points = sampler.propose(target, run)
        return points, *target.working(points)

    def taken(packed: Array, points: Array, log_widening: Array, evaluated: Array) -> tuple[Array, Array]:
        target, run = _opened(sampler, packed)
        run, rows = sampler.take(target, run, Tile(points, *densities_in(evaluated, log_widening, run.site)))
        return _packed(run), rows

    def turn(both: tuple[Array, Array]) -> tuple[Array, Array]:
        packed, kept = both
        points, working, log_widening = for_one_series("the proposals", proposed, packed)
        # On a GPU the loop runs for as long as any slot goes on, and the others' threads end at once.
        evaluated = posterior_at(likelihood, lanes, problem.constants, working, goes_on(both))
        after, rows = for_one_series("the adaptation", taken, packed, points, log_widening, evaluated)
        return after, lax.dynamic_update_slice_in_dim(kept, rows, packed[_PLACE].astype(int), 0)

    def goes_on(both: tuple[Array, Array]) -> Array:
        return used & (both[0][_DUE] == 0) & (both[0][_TURNS] - before < most)

    packed = for_one_series("the first state", begun, fresh, problem, proposal, packed)
    before = packed[_TURNS]
    packed, kept = lax.while_loop(goes_on, turn, (packed, kept))
    return packed, kept, packed[_TURNS] - before


def _check_slot(sampler: Sampler, due: Array, packed: Array, kept: Array) -> tuple[Array, Array]:
    def checked(packed: Array, kept: Array) -> tuple[Array, Array]:
        run, kept = sampler.check(_opened(sampler, packed)[1], kept)
        return _packed(run._replace(due=jnp.zeros((), bool))), kept

    return lax.cond(due, functools.partial(for_one_series, "the checks", checked), lambda *both: both, packed, kept)


def _opened(sampler: Sampler, packed: Array) -> tuple[PosteriorDensity, SamplerState]:
    run = _without_lane(unpack(_template(sampler), packed[:, None]))
    return PosteriorDensity(sampler.likelihood, run.site), run


def _first_run(sampler: Sampler, problem: Problem, proposal: Proposal | None) -> SamplerState:
    site, parameters = Site.of(sampler.likelihood, problem), len(problem.mode)
    proposal = proposal or PosteriorDensity(sampler.likelihood, site).laplace(problem.information)
    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    return SamplerState(
        zero, no, no, zero, site, proposal, Figures.unknown(parameters), sampler.begin(parameters, proposal)
    )


def _template(sampler: Sampler) -> SamplerState:
    """The shapes of one lane's run."""
    return _shapes(sampler, on_cpu())


@functools.lru_cache(maxsize=64)
def _shapes(sampler: Sampler, on_cpu: bool) -> SamplerState:
    size = len(sampler.likelihood.priors)
    problem = Problem(np.zeros(1), np.zeros(size), np.eye(size), np.zeros(2, np.uint32), {})
    with own_settings():
        return jax.eval_shape(lambda problem: _with_lane(_first_run(sampler, problem, None)), problem)


def _packed(run: SamplerState) -> Array:
    return pack(_with_lane(run))[:, 0]


def _with_lane(tree: Tree) -> Tree:
    return jax.tree.map(lambda each: jnp.asarray(each)[..., None], tree)


def _without_lane(tree: Tree) -> Tree:
    return jax.tree.map(lambda each: each[..., 0], tree)

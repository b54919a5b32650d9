"""`fused`: call a function of independent lanes as one kernel, or else as it is."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from svjax.exceptions import ran_out_of_memory
from svjax.kernels import checking
from svjax.kernels.jaxprs import Trace, bind, leading_to, variables, with_inner
from svjax.kernels.kernel import Kernel, Target, header_of
from svjax.kernels.translation import obstacle, translate

Result = TypeVar("Result")

_thread = threading.local()


class Outcome(NamedTuple):
    """Of one call of `fused`."""

    job: str
    needed: bool
    kernel: Kernel | None
    reason: str = ""
    """Why there is no kernel."""
    faulty: bool = False
    """Whether there should have been one, but it failed to compile or to pass its check."""

    @property
    def lacking(self) -> bool:
        """Whether a loop over the days is left to XLA."""
        return self.needed and self.kernel is None


@dataclass
class Fuser:
    """While it is `active`, this thread's traces hold kernels."""

    target: Target | None
    device: Any = None
    """On which new kernels are checked. None for a program that will only be compiled."""
    verdicts: checking.Verdicts | None = None
    reason: str = ""
    """Why there is no target."""
    outcomes: list[Outcome] = field(default_factory=list)

    @contextmanager
    def active(self) -> Iterator["Fuser"]:
        with _fusing_by(self):
            yield self


@contextmanager
def _fusing_by(fuser: Fuser | None) -> Iterator[None]:
    previous, _thread.fuser = getattr(_thread, "fuser", None), fuser
    try:
        yield
    finally:
        _thread.fuser = previous


def fused(
    job: str,
    function: Callable[..., Result],
    *arguments: Any,
    unless: str | None = None,
    needed: bool = True,
    compact: bool = False,
    wanted: Any = None,
) -> Result:
    """`function(*arguments)`, where every array among the arguments and the results has its lanes last.

    No operation may mix lanes, and arrays that `function` closes over are shared by all lanes. The result
    cannot be differentiated, so take derivatives inside. `job` names the kernel in reports, and `unless`
    is a reason to leave the function to XLA. A kernel is not `needed` where there is no long loop to save.
    A `compact` one keeps its matrices in memory: it runs slower, but compiles faster and needs few registers.
    Given which lanes are `wanted`, a kernel spends no time on the others, whose results are then arbitrary.
    """
    fuser: Fuser | None = getattr(_thread, "fuser", None)
    if fuser is None:
        return function(*arguments)
    with _fusing_by(None):  # whatever `function` would fuse is part of this kernel
        found = _Refusal(fuser.reason if fuser.target is None else unless or "")
        if fuser.target is not None and not unless:
            found = _as_kernel(fuser, job, needed, compact, function, arguments, wanted)
        if not isinstance(found, _Refusal):
            return found
        fuser.outcomes.append(Outcome(job, needed, None, *found))
        return function(*arguments)


class _Refusal(NamedTuple):
    reason: str
    faulty: bool = False


def _as_kernel(
    fuser: Fuser,
    job: str,
    needed: bool,
    compact: bool,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    wanted: Any,
) -> Any:
    assert fuser.target is not None
    leaves = jax.tree.leaves(arguments)
    lanes = max(leaf.shape[-1] for leaf in leaves)
    one_lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((*leaf.shape[:-1], 1), leaf.dtype), arguments)
    closed, shapes = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*one_lane)
    if not all(each.shape[-1:] == (1,) for each in jax.tree.leaves(shapes)):
        return _Refusal("a result does not have its lanes last")

    try:
        whole = Trace.of(closed)
        shared = {name: value for name, value in whole.constants.items() if isinstance(value, jax.core.Tracer)}
        parts = _split(whole._replace(inputs=[*shared, *whole.inputs]), len(shared))
        if isinstance(parts, _Refusal):
            return parts
        before, inside, common = parts
        kernel = fuser.target.compile(translate(inside, common, compact), lanes)
    except Exception as error:  # as under a JAX or an LLVM that is newer than this code
        if ran_out_of_memory(error):
            raise
        return _Refusal(f"it did not compile ({checking.first_line(error)})", faulty=True)
    if fuser.device and (
        fault := checking.fault(fuser.target, kernel, inside, common, lanes, fuser.device, fuser.verdicts)
    ):
        return _Refusal(fault, faulty=True)

    fuser.outcomes.append(Outcome(job, needed, kernel))
    leaves = [jnp.broadcast_to(leaf, (*leaf.shape[:-1], lanes)) for leaf in leaves]
    operands = _prepared(before, list(shared.values()), leaves, common)
    results = iter(_launched(fuser.target, kernel, common, lanes, operands, wanted))
    return jax.tree.map(lambda each: next(results).reshape(*each.shape[:-1], lanes), shapes)


def _split(whole: Trace, shared: int) -> tuple[Trace, Trace, int] | _Refusal:
    """What XLA does first, what the kernel does with its results, and how many of those are shared by all lanes.

    XLA is left whatever no kernel can do, as long as that comes before every scan.
    """
    hard = {each: found for each in whole.equations if (found := obstacle(each))}
    outside = leading_to([variable for each in hard for variable in each.outvars], whole.equations)
    for equation, name in hard.items():
        needs = leading_to(equation.outvars, outside)
        if any(inner.primitive.name == "scan" or inner.effects for each in needs for inner in with_inner(each)):
            return _Refusal(f"no kernel can do {name}")
    left = set(outside)
    inside = [each for each in whole.equations if each not in left]
    read = {*variables(whole.outputs), *(variable for each in inside for variable in variables(each.invars))}
    common = [each for each in whole.inputs[:shared] if each in read]
    passed = [*whole.inputs[shared:], *(variable for each in outside for variable in each.outvars)]
    inputs = [*common, *(each for each in passed if each in read)]
    return (
        whole._replace(equations=outside, outputs=inputs),
        whole._replace(equations=inside, inputs=inputs),
        len(common),
    )


def _prepared(before: Trace, shared: Sequence[Any], own: Sequence[Any], common: int) -> list[Any]:
    """The kernel's arguments."""
    given = dict(zip(before.inputs, [*shared, *own], strict=True))
    if made := [each for each in before.outputs if each not in given]:

        def one_lane(*lane: Any) -> list[Any]:
            inputs = [*shared, *(each[..., None] for each in lane)]
            return before._replace(outputs=made).run(inputs, jnp.asarray, bind)

        given |= dict(zip(made, jax.vmap(one_lane, -1, -1)(*own), strict=True))
    return [given[each] for each in before.outputs]


def _launched(
    target: Target, kernel: Kernel, common: int, lanes: int, operands: Sequence[Any], wanted: Any
) -> Sequence[Any]:
    """Under `jax.vmap`, the mapped axis becomes more lanes of the same launch."""

    @jax.custom_batching.custom_vmap
    def launch(header: Any, wanted: Any, *operands: Any) -> Sequence[Any]:
        return list(target.launch(kernel, lanes, header, operands))

    @launch.def_vmap
    def _(size: int, mapped: Sequence[bool], _: Any, wanted: Any, *operands: Any) -> tuple[Sequence[Any], list[bool]]:
        mask_mapped, mapped = mapped[1], mapped[2:]
        assert not any(mapped[:common]), "what differs along the mapped axis must be an argument of the function"

        def folded(operand: Any, has_axis: bool) -> Any:
            operand = operand if has_axis else jnp.broadcast_to(operand, (size, *operand.shape))
            return jnp.moveaxis(operand.reshape(size, -1, lanes), 0, 1).reshape(-1, size * lanes)

        wider = [*operands[:common], *map(folded, operands[common:], mapped[common:])]
        wanted = None if wanted is None else folded(wanted, mask_mapped)[0]
        results = _launched(target, kernel, common, size * lanes, wider, wanted)
        return [jnp.moveaxis(each.reshape(-1, size, lanes), 1, 0) for each in results], [True] * len(results)

    return launch(header_of(lanes, wanted=wanted), wanted, *operands)

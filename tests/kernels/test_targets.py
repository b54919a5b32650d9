"""A real filter's kernel on each kind of processor."""

import ctypes
import mmap
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from jax import lax

from svjax.api.choosing import choose_method
from svjax.inference.scores import evaluate
from svjax.kernels import cpu, cuda
from svjax.kernels.cpu import Cpu
from svjax.kernels.cuda import Cuda
from svjax.kernels.kernel import header_of
from targets import CudaOnCpu, as_kernel, by_xla, traced
from twins import simulate_asv

LANES, GUARD = 2 * cuda.THREADS + 5, 4096
AVX2 = Cpu(Cpu.host().triple, "haswell")


def a_pass(model="asv", estimator="quadrature", errors="t"):
    method = choose_method(model, estimator, errors, "float32")[1]
    x = method.working(np.array([[float(each.default) for each in method.parameters]])).T
    x = x + 0.01 * np.random.default_rng(0).normal(size=(len(x), LANES))
    returns = np.stack([simulate_asv(lane, 60) for lane in range(LANES)], 1).astype(np.float32)
    returns[5, ::2], returns[9, ::3] = np.nan, 0
    return lambda x, returns: evaluate(replace(method.likelihood, gaps=True), x, {}, returns), x, returns


def block_function(kernel, pointers):
    cpu.load(kernel)
    address = cpu._engines[kernel.name].get_function_address(f"{kernel.name}_block")
    return ctypes.CFUNCTYPE(None, ctypes.c_int32, *[ctypes.c_void_p] * pointers)(address)


@pytest.mark.skipif("+fma" not in Cpu.host().features, reason="needs AVX2")
def test_a_lane_gets_the_same_bits_on_any_processor_in_any_company():
    function, x, returns = a_pass()
    usual = as_kernel(function, x, returns)
    for target, lanes in (
        (AVX2, slice(None)),
        (CudaOnCpu(), slice(None)),
        (None, slice(7, 8)),
        (None, slice(9, 2, -1)),
    ):
        found = as_kernel(function, x[:, lanes], returns[:, lanes], target=target)
        for own, other in zip(found, usual, strict=True):
            np.testing.assert_array_equal(own, other[..., lanes])


@pytest.mark.parametrize(
    ("target", "beginning"),
    [
        (Cpu("aarch64-unknown-linux-gnu", "neoverse-n1"), b"\x7fELF"),
        (Cpu("arm64-apple-darwin", "apple-m1"), b"\xcf\xfa\xed\xfe"),
    ],
)
def test_it_compiles_for_arm_under_another_name(target, beginning, monkeypatch):
    monkeypatch.setattr(cpu, "load", lambda kernel: None)
    foreign, own = (traced(each, *a_pass(), checked=False)[1][0].kernel for each in (target, Cpu.host()))
    assert foreign.code.startswith(beginning) and foreign.name != own.name


def test_the_ptx_calls_no_library_and_is_launched_over_every_lane():
    lowered, (outcome,) = traced(Cuda(), *a_pass(), checked=False)
    ptx = outcome.kernel.code.decode()
    assert f".entry {outcome.kernel.name}" in ptx and "call" not in ptx and ".approx" not in ptx
    assert not re.search(r"(add|sub|mul)\.f(32|64)", ptx)  # without a rounding mode, ptxas may merge them at will
    assert "grid_x=3," in lowered.as_text() and "output_indices=[3, 4, 5, 6]" in lowered.as_text()


def smoothed_both_ways(x):
    forward = lax.scan(lambda c, v: (c / 2 + v,) * 2, x[0], x)[1]
    return lax.scan(lambda c, v: (c / 2 + v,) * 2, x[0], forward, reverse=True)


@pytest.mark.parametrize("case", ["a pass", "with scratch memory"])
def test_threads_match_the_scan_and_touch_nothing_outside_their_buffers(case):
    function, *arguments = a_pass()
    function, arguments = (function, arguments) if case == "a pass" else (smoothed_both_ways, [arguments[1][10:]])
    kernel = traced(CudaOnCpu(), function, *arguments)[1][0].kernel
    assert case == "a pass" or kernel.scratch_bytes
    lowered = traced(Cuda(), function, *arguments, checked=False)[0].as_text()
    assert f"output_indices=[{len(arguments) + 1}," in lowered  # or the call below would lack a pointer
    contents = [
        header_of(LANES),
        *arguments,
        *(np.zeros(x.shape, x.dtype) for x in kernel.result_types(LANES, LANES)),
    ]
    # As floats the guards are NaN, which a stray read would spread.
    guarded = [
        np.pad(np.ascontiguousarray(each).ravel().view(np.uint8), GUARD, constant_values=255) for each in contents
    ]
    run = block_function(kernel, len(guarded))
    for block in reversed(range(cuda.blocks_for(LANES) + 1)):
        run(block, *(each.ctypes.data + GUARD for each in guarded))

    assert all((each[:GUARD] == 255).all() and (each[-GUARD:] == 255).all() for each in guarded)
    after = [
        own[GUARD:-GUARD].view(like.dtype).reshape(like.shape) for own, like in zip(guarded, contents, strict=True)
    ]
    for found, given in zip(after[1:], arguments, strict=False):
        np.testing.assert_array_equal(found, given)
    for found, expected in zip(
        after[1 + len(arguments) : -1], jax.tree.leaves(by_xla(function, *arguments)), strict=True
    ):
        np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=1e-3, atol=1e-3, equal_nan=False)


@pytest.mark.parametrize(("days", "lanes"), [(40, (1 << 27) + 3), (2, (1 << 32) + 3)])
def test_offsets_hold_beyond_32_bits(days, lanes):
    """Only the last block runs, so only a few pages of the buffers are ever touched."""
    values = np.random.default_rng(0).normal(size=(days, 3)).astype(np.float32)
    kernel = traced(CudaOnCpu(), smoothed_both_ways, values)[1][0].kernel

    def untouched(shape, dtype):
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
        return np.frombuffer(mmap.mmap(-1, 4 * shape[0] * shape[1], flags), dtype).reshape(shape)

    buffers = [header_of(lanes), untouched((days, lanes), np.float32)]
    buffers += [untouched(each.shape, each.dtype) for each in kernel.result_types(lanes, lanes)]
    buffers[1][:, -3:] = values
    block_function(kernel, len(buffers))(cuda.blocks_for(lanes) - 1, *(each.ctypes.data for each in buffers))
    np.testing.assert_allclose(buffers[3][:, -3:], by_xla(smoothed_both_ways, values)[1], rtol=1e-6)
    assert not buffers[3][:, :64].any()


IN_SCATTERED_PAGES = """
import ctypes, jax.numpy as jnp, numpy as np
from svjax.kernels import cpu
from targets import as_kernel

libc, load = ctypes.CDLL(None), cpu.load
libc.mmap.restype, libc.munmap.argtypes = ctypes.c_void_p, [ctypes.c_void_p, ctypes.c_size_t]

def reserved(size):
    return libc.mmap(None, ctypes.c_size_t(size), 0, 0x4022, -1, ctypes.c_long(0))

def scattered(kernel):
    start = reserved(64 << 30)
    while reserved(4096) > start:
        pass
    for k in range(1, 8):
        libc.munmap(start + k * (8 << 30), 4096)
    load(kernel)

cpu.load = scattered
assert np.allclose(as_kernel(jnp.exp, np.ones(16, "f"), checked=False), np.e)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="lays out Linux's address space")
def test_a_kernel_loads_where_the_first_free_pages_lie_gigabytes_apart():
    done = subprocess.run(
        [sys.executable, "-c", IN_SCATTERED_PAGES], cwd=Path(__file__).parents[1], capture_output=True
    )
    assert done.returncode == 0, done.stderr

"""Run a function as a kernel of any target. A GPU's threads run one after the other, on the CPU."""

from dataclasses import dataclass

import jax

from svjax.kernels import cpu, cuda
from svjax.kernels.cpu import Cpu
from svjax.kernels.fusing import Fuser, fused
from svjax.kernels.kernel import Kernel

THREADS = """
define internal void @thread(i32 %block, i32 %thread, {parameters}) nounwind "probe-stack"="inline-asm" {{
{thread}
define void @NAME_block(i32 %block, {parameters}) nounwind {{
start:
  br label %threads
threads:
  %thread = phi i32 [0, %start], [%next, %threads]
  call void @thread(i32 %block, i32 %thread, {parameters})
  %next = add i32 %thread, 1
  %more = icmp slt i32 %next, {threads}
  br i1 %more, label %threads, label %end
end:
  ret void
}}
define void @NAME_run({parameters}) nounwind {{
start:
  %lanes = load i32, ptr %buffer0
  br label %blocks
blocks:
  %block = phi i32 [0, %start], [%next, %blocks]
  call void @NAME_block(i32 %block, {parameters})
  %next = add i32 %block, 1
  %done = mul i32 %next, {threads}
  %more = icmp slt i32 %done, %lanes
  br i1 %more, label %blocks, label %end
end:
  ret void
}}
"""


@dataclass(frozen=True)
class CudaOnCpu:
    """The IR of a CUDA kernel, with the numbers of its block and its thread as arguments."""

    def compile(self, graph, lanes):
        source, thread = cuda.thread_of(graph)
        text = THREADS.format(parameters=", ".join(source.parameters), thread=thread, threads=cuda.THREADS)
        text += cpu.handler(len(graph.arguments), len(graph.results) + 1)
        return Kernel.of(graph, *Cpu.host().object_file(text), cuda.THREADS, source)

    def launch(self, kernel, lanes, header, arguments):
        cpu.load(kernel)
        return jax.ffi.ffi_call(kernel.name, kernel.result_types(lanes, lanes))(header, *arguments)[:-1]


def traced(target, function, *arguments, checked=True, **options):
    """The lowered call, and what became of it."""
    with jax.enable_x64(True), Fuser(target, jax.devices()[0] if checked else None).active() as fuser:
        return jax.jit(lambda *own: fused("a test", function, *own, **options)).lower(*arguments), fuser.outcomes


def as_kernel(function, *arguments, target=None, **options):
    lowered, (outcome,) = traced(target or Cpu.host(), function, *arguments, **options)
    assert outcome.kernel, outcome.reason
    with jax.enable_x64(True):
        return jax.device_get(lowered.compile()(*arguments))


def by_xla(function, *arguments):
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(function)(*arguments))

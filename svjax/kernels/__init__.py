"""A compiler from a JAX function of independent lanes, scans and all, to one kernel. It knows nothing of finance.

    function -> jaxpr of one lane -> graph of scalars and loops -> LLVM IR -> CPU vectors | CUDA threads

`fusing.fused` is the way in. `primitives` and `arrays` turn the jaxpr into a `graph`, in which `functions` writes
out exp, log and the rest. `llvm` renders the graph, `cpu` and `cuda` hand it to XLA, and `checking` compares each
new kernel with the `plain` evaluation of its jaxpr before it is trusted.
"""

"""Helpers that write LLVM vector code for the kernels in `tiles`. Importing this imports numba."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, config

from seqshrink.bank.kernel import CACHE_LINE


def _vector_shape() -> tuple[int, int]:
    """Floats per register and registers per row of a tile, such that its sums stay in registers.

    It follows the features that numba compiles for, which are also in the key of numba's cache.
    """
    chosen = vars(config)["CPU_FEATURES"]
    features = (codegen.get_host_cpu_features() if chosen is None else chosen).split(",")
    if "+avx512f" in features:
        return 16, 4
    if "+avx" in features:
        return 8, 2
    return (4, 4) if binding.get_process_triple().startswith(("arm64", "aarch64")) else (4, 2)


LANES, REGISTERS = _vector_shape()
TILE = LANES * REGISTERS


class Emitter:
    """Writes the body of an intrinsic. A row is a list of REGISTERS vectors, or of their places."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder, self.vector = builder, ir.VectorType(ir.FloatType(), LANES)
        self.arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, args, strict=True)
        ]
        # LLVM would spill registers at any multiple of 16, and one that straddles two pages slows
        # the kernel by up to three times. An inlined function would lose this alignment.
        builder.function.attributes.alignstack = CACHE_LINE
        builder.function.attributes.add("noinline")

    def at(self, array: Any, *index: Any) -> Any:
        """The address of an entry of an array in C order."""
        builder, flat = self.builder, cgutils.intp_t(0)
        for length, part in zip(cgutils.unpack_tuple(builder, array.shape), index, strict=True):
            flat = self.plus(builder.mul(flat, length), part)
        return builder.gep(array.data, [flat], inbounds=True)

    def plus(self, index: Any, step: Any) -> Any:
        return self.builder.add(index, index.type(step) if isinstance(step, int) else step)

    def row(self, array: Any, *index: Any) -> list[Any]:
        """The places of TILE entries, from this one on."""
        first = self.builder.bitcast(self.at(array, *index), self.vector.as_pointer())
        return [self.builder.gep(first, [ir.IntType(32)(r)]) for r in range(REGISTERS)]

    def variable(self, vector: Any) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, vector) for _ in range(REGISTERS)]

    def load(self, places: list[Any]) -> list[Any]:
        return [self.builder.load(place, align=4) for place in places]

    def store(self, vectors: Any, places: list[Any]) -> None:
        for vector, place in zip(list(vectors), places, strict=True):
            self.builder.store(vector, place, align=4)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.vector, [float(np.float32(value))] * LANES)

    def spread(self, number: Any) -> Any:
        head = self.builder.insert_element(self.vector(None), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(head, head, ir.VectorType(ir.IntType(32), LANES)(None))

    def entry(self, array: Any, *index: Any) -> Any:
        return self.spread(self.builder.load(self.at(array, *index)))

    def fma(self, left: Any, right: Any, total: Any) -> Any:
        term = self.builder.fmul(left, right, flags=["contract"])
        return self.builder.fadd(total, term, flags=["contract"])

    def add_products(self, sums: list[Any], left: list[Any], right: list[Any]) -> None:
        self.store(map(self.fma, left, right, self.load(sums)), sums)

    def lesser(self, left: Any, right: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered("<", left, right), left, right)

    def at_least(self, vector: Any, least: float) -> Any:
        """Unlike a maximum, this keeps a NaN."""
        low = self.builder.fcmp_ordered(">", self.constant(least), vector)
        return self.builder.select(low, self.constant(least), vector)

    def prefetch(self, address: Any) -> None:
        """Ask for the cache lines of a row that is needed soon."""
        byte, flag = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        for step in range(0, 4 * TILE, CACHE_LINE):
            line = self.builder.gep(self.builder.bitcast(address, byte), [flag(step)])
            self.builder.call(function, [line, flag(0), flag(2), flag(1)])

"""The compiled kernel that measures many samples against many Gaussians.

With W_k the lower-triangular whitening factor of Gaussian k, the squared distance is
‖W_k x − W_k μ_k‖². That takes the Kp(p+3) operations of the packed quadratic form, but stores no
product xxᵀ, and a sum of squares loses little in float32. BLAS has no such routine, so the
innermost tile is written as LLVM vector code: samples lie along the SIMD lanes, and GROUP
Gaussians share each load. Lanes never mix, so a distance does not depend on the rest of the batch.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic
from numpy.typing import NDArray

from seqshrink.compiler import kernel

Floats32 = NDArray[np.float32]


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
GROUP = 6


def pack(weights: NDArray[np.float64]) -> Floats32:
    """Interleave the Gaussians' weights, GROUP at a time, in the order that the kernel reads them.

    Each row of `weights` holds, for i = 0 … p−1, the offset −(Wμ)_i and then row i of W: its
    first i + 1 entries for a full covariance, or just W_ii for a diagonal one.
    """
    padded = np.pad(weights, ((0, -len(weights) % GROUP), (0, 0)))
    groups = padded.reshape(-1, GROUP, weights.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(groups, dtype=np.float32)


def _emit_tile(builder: Any, weights: Any, samples: Any, out: Any, p: Any, full: bool) -> None:
    """Emit out[g, t] = Σ_i (offset[g, i] + Σ_j W[g, i, j] · samples[j, t])² for one tile."""
    vector = ir.VectorType(ir.FloatType(), LANES)
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    cells = [(g, r) for g in range(GROUP) for r in range(REGISTERS)]
    totals = {cell: cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for cell in cells}
    whitened = {cell: cgutils.alloca_once(builder, vector) for cell in cells}
    cursor = cgutils.alloca_once_value(builder, weights)

    def next_weights() -> list[Any]:
        start = builder.load(cursor)
        builder.store(builder.gep(start, [p.type(GROUP)]), cursor)
        scalars = [builder.load(builder.gep(start, [p.type(g)])) for g in range(GROUP)]
        blank, first = ir.Constant(vector, None), ir.IntType(32)(0)
        heads = [builder.insert_element(blank, scalar, first) for scalar in scalars]
        return [builder.shuffle_vector(head, head, lane_zero) for head in heads]

    def address(array: Any, row: Any, register: int) -> Any:
        index = builder.add(builder.mul(row, p.type(TILE)), p.type(register * LANES))
        return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

    def add_product(total: Any, left: Any, right: Any) -> None:
        product = builder.fmul(left, right, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)

    def add_feature(j: Any) -> None:
        values = [builder.load(address(samples, j, r), align=4) for r in range(REGISTERS)]
        weight = next_weights()
        for g, r in cells:
            add_product(whitened[g, r], weight[g], values[r])

    with cgutils.for_range(builder, p) as i:
        offset = next_weights()
        for g, r in cells:
            builder.store(offset[g], whitened[g, r])
        if full:
            with cgutils.for_range(builder, builder.add(i.index, p.type(1))) as j:
                add_feature(j.index)
        else:
            add_feature(i.index)
        for cell in cells:
            value = builder.load(whitened[cell])
            add_product(totals[cell], value, value)
    for g, r in cells:
        builder.store(builder.load(totals[g, r]), address(out, p.type(g), r), align=4)


@intrinsic
def _tile(_context: Any, weights: Any, samples: Any, out: Any, full: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = [
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        ]
        p = builder.extract_value(arrays[1].shape, 0)
        with builder.if_else(args[3]) as branches:
            for branch, is_full in zip(branches, (True, False), strict=True):
                with branch:
                    _emit_tile(builder, arrays[0].data, arrays[1].data, arrays[2].data, p, is_full)

    return types.void(weights, samples, out, types.boolean), generate


@kernel
def distances(
    packed: Floats32, full: bool, centre: Floats32, columns: Floats32, out: Floats32
) -> None:
    """Fill out[k, t] with the squared distance of columns[:, t] − centre from Gaussian k."""
    p, n = columns.shape
    samples = np.zeros((p, TILE), np.float32)
    result = np.empty((GROUP, TILE), np.float32)
    for start in range(0, n, TILE):
        width = min(TILE, n - start)
        for j in range(p):
            source, shift = columns[j, start:], centre[j]
            for t in range(width):
                samples[j, t] = source[t] - shift
        for group in range(len(packed)):
            _tile(packed[group], samples, result, full)  # type: ignore[call-arg]
            for g in range(min(GROUP, len(out) - group * GROUP)):
                target = out[group * GROUP + g, start:]
                for t in range(width):
                    target[t] = result[g, t]

"""The machine code behind `seqshrink.bank.kernel`. Importing this module imports numba.

The innermost tile is written as LLVM vector code: samples lie along the SIMD lanes, and GROUP
Gaussians share each load. Lanes never mix, so a distance does not depend on the rest of the batch.
"""

from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from seqshrink.bank.kernel import CACHE_LINE, GROUP, Floats32
from seqshrink.compiler import kernel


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
SIZES = (2, 4, GROUP)  # Gaussians to a tile. The last group takes the least that holds it.
LOWEST_EXPONENT = -43  # keeps later products clear of slow subnormal numbers
# Adding this rounds a float32 to a whole n, and leaves the exponent field of 2ⁿ in the low bits.
_ROUNDER = 1.5 * 2**23 + 127
# The polynomial that meets 2ᶠ at the Chebyshev points of [−½, ½]. Its relative error is 10⁻⁷.
_NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6) / 2
_POWER_OF_TWO = np.polyfit(_NODES, 2**_NODES, 5)


def _vectors(builder: Any, row: Any) -> list[Any]:
    """The addresses of the vectors in one row of a tile."""
    first = builder.bitcast(row, ir.VectorType(ir.FloatType(), LANES).as_pointer())
    return [builder.gep(first, [ir.IntType(32)(r)]) for r in range(REGISTERS)]


def _broadcast(builder: Any, address: Any) -> Any:
    blank = ir.Constant(ir.VectorType(ir.FloatType(), LANES), None)
    head = builder.insert_element(blank, builder.load(address), ir.IntType(32)(0))
    return builder.shuffle_vector(
        head, head, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    )


def _emit_sums(builder: Any, weights: Any, samples: Any, p: Any, size: int, full: bool) -> Any:
    """Emit totals[g][t] = Σ_i (offset[g, i] + Σ_j W[g, i, j] · samples[j, t])² for one tile."""
    zero = ir.Constant(ir.VectorType(ir.FloatType(), LANES), None)
    totals, whitened = (
        [[cgutils.alloca_once_value(builder, zero) for _ in range(REGISTERS)] for _ in range(size)]
        for _ in range(2)
    )
    cursor = cgutils.alloca_once_value(builder, weights)

    def next_weights() -> Iterator[Any]:
        """One at a time, since AVX2 has no registers to spare for them."""
        start = builder.load(cursor)
        builder.store(builder.gep(start, [p.type(GROUP)]), cursor)
        return (_broadcast(builder, builder.gep(start, [p.type(g)])) for g in range(size))

    def add_product(total: Any, left: Any, right: Any) -> None:
        term = builder.fmul(left, right, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)

    def add_feature(j: Any) -> None:
        row = builder.gep(samples, [builder.mul(j, p.type(TILE))])
        values = [builder.load(address, align=4) for address in _vectors(builder, row)]
        for sums, weight in zip(whitened, next_weights(), strict=True):
            for total, value in zip(sums, values, strict=True):
                add_product(total, weight, value)

    with cgutils.for_range(builder, p) as i:
        for sums, offset in zip(whitened, next_weights(), strict=True):
            for total in sums:
                builder.store(offset, total)
        if full:
            with cgutils.for_range(builder, i.index) as j:
                add_feature(j.index)
        add_feature(i.index)
        for total, part in zip(chain(*totals), chain(*whitened), strict=True):
            add_product(total, builder.load(part), builder.load(part))
    return totals


def _align_stack(function: Any) -> None:
    """A tile's sums do not all fit in registers, and LLVM would spill them at any multiple of 16.

    One that straddles two pages slows the kernel by up to three times. A thread's stack starts at a
    page, so that would befall every call from the same place.
    """
    function.attributes.alignstack = CACHE_LINE
    function.attributes.add("noinline")  # a caller would not take the alignment over


def _arrays(context: Any, builder: Any, signature: Any, args: Any, count: int = 3) -> list[Any]:
    """The first arguments of an intrinsic."""
    return [context.make_array(signature.args[i])(context, builder, args[i]) for i in range(count)]


def _entry(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    width = builder.extract_value(matrix.shape, 1)
    return builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])


@intrinsic
def _gather(_context: Any, columns: Any, centre: Any, samples: Any, start: Any) -> Any:
    """samples = columns[:, start : start + TILE] − centre"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        (columns, centre, samples), start = _arrays(context, builder, signature, args), args[3]
        with cgutils.for_range(builder, centre.nitems) as j:
            shift = _broadcast(builder, builder.gep(centre.data, [j.index]))
            sources = _vectors(builder, _entry(builder, columns, j.index, start))
            row = builder.gep(samples.data, [builder.mul(j.index, start.type(TILE))])
            for source, target in zip(sources, _vectors(builder, row), strict=True):
                builder.store(builder.fsub(builder.load(source, align=4), shift), target, align=4)

    return types.void(columns, centre, samples, types.intp), generate


@intrinsic
def _distances(
    _context: Any, packed: Any, samples: Any, out: Any, group: Any, start: Any, full: Any
) -> Any:
    """Write the distances from one group's Gaussians to out[:, start : start + TILE]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _align_stack(builder.function)
        packed, samples, out = _arrays(context, builder, signature, args)
        group, start, full = args[3:]
        number = group.type
        p, first = builder.udiv(samples.nitems, number(TILE)), builder.mul(group, number(GROUP))
        length = builder.mul(builder.extract_value(packed.shape, 1), number(GROUP))
        weights = builder.gep(packed.data, [builder.mul(group, length)])
        left = builder.sub(builder.extract_value(out.shape, 0), first)
        chosen = number(GROUP)
        for size in SIZES[::-1]:
            chosen = builder.select(
                builder.icmp_signed("<=", left, number(size)), number(size), chosen
            )
        for size, is_full in product(SIZES, (True, False)):
            same = builder.icmp_signed("==", chosen, number(size))
            with builder.if_then(builder.and_(same, full if is_full else builder.not_(full))):
                for g, totals in enumerate(
                    _emit_sums(builder, weights, samples.data, p, size, is_full)
                ):
                    with builder.if_then(builder.icmp_signed(">", left, number(g))):
                        row = _entry(builder, out, builder.add(first, number(g)), start)
                        for total, target in zip(totals, _vectors(builder, row), strict=True):
                            builder.store(builder.load(total), target, align=4)

    return types.void(packed, samples, out, types.intp, types.intp, types.boolean), generate


def _constant(value: float) -> Any:
    return ir.Constant(ir.VectorType(ir.FloatType(), LANES), [float(np.float32(value))] * LANES)


def _emit_power_of_two(builder: Any, exponent: Any) -> Any:
    """Emit 2^max(exponent, LOWEST_EXPONENT) as 2ⁿ·2ᶠ, for a whole n and |f| ≤ ½. NaN stays NaN."""
    lowest, integers = _constant(LOWEST_EXPONENT), ir.VectorType(ir.IntType(32), LANES)
    exponent = builder.select(builder.fcmp_ordered(">", lowest, exponent), lowest, exponent)
    biased = builder.fadd(exponent, _constant(_ROUNDER))
    fraction = builder.fsub(exponent, builder.fsub(biased, _constant(_ROUNDER)))
    power = _constant(_POWER_OF_TWO[0])
    for coefficient in _POWER_OF_TWO[1:]:
        term = builder.fmul(power, fraction, flags=["contract"])
        power = builder.fadd(term, _constant(coefficient), flags=["contract"])
    bits = builder.shl(builder.bitcast(biased, integers), ir.Constant(integers, [23] * LANES))
    return builder.fmul(power, builder.bitcast(bits, power.type))


@intrinsic
def _softmax(
    _context: Any, scores: Any, offsets: Any, out: Any, totals: Any, start: Any, scale: Any
) -> Any:
    """out[:, start : start + TILE] ∝ 2^(scale · (scores + offsets)), with columns that add up to
    their totals. `scores` is one tile, which is overwritten, and `scale` is negative."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        scores, offsets, out, totals = _arrays(context, builder, signature, args, 4)
        start, scale = args[4], _broadcast(builder, cgutils.alloca_once_value(builder, args[5]))

        def row(k: Any) -> list[Any]:
            return _vectors(builder, _entry(builder, scores, k, start.type(0)))

        bests, sums = (
            [cgutils.alloca_once_value(builder, _constant(first)) for _ in range(REGISTERS)]
            for first in (np.inf, 0)
        )
        with cgutils.for_range(builder, offsets.nitems) as k:
            offset = _broadcast(builder, builder.gep(offsets.data, [k.index]))
            for place, best in zip(row(k.index), bests, strict=True):
                score, least = (
                    builder.fadd(builder.load(place, align=4), offset),
                    builder.load(best),
                )
                builder.store(score, place, align=4)
                lower = builder.fcmp_ordered("<", score, least)
                builder.store(builder.select(lower, score, least), best)
        with cgutils.for_range(builder, offsets.nitems) as k:
            for place, best, total in zip(row(k.index), bests, sums, strict=True):
                lag = builder.fsub(builder.load(place, align=4), builder.load(best))
                power = _emit_power_of_two(builder, builder.fmul(lag, scale))
                builder.store(power, place, align=4)
                builder.store(builder.fadd(builder.load(total), power), total)
        wanted = _vectors(builder, builder.gep(totals.data, [start]))
        factors = [
            builder.fdiv(builder.load(place, align=4), builder.load(total))
            for place, total in zip(wanted, sums, strict=True)
        ]
        with cgutils.for_range(builder, offsets.nitems) as k:
            targets = _vectors(builder, _entry(builder, out, k.index, start))
            for place, factor, target in zip(row(k.index), factors, targets, strict=True):
                builder.store(builder.fmul(builder.load(place, align=4), factor), target, align=4)

    return types.void(scores, offsets, out, totals, types.intp, types.float32), generate


@kernel(_nrt=False)  # without numba's allocator, it loads from the cache in a fraction of the time
def score(
    packed: Floats32,
    full: bool,
    centre: Floats32,
    columns: Floats32,
    out: Floats32,
    scratch: Floats32,
    offsets: Floats32,
    scale: float,
    totals: Floats32,
) -> None:
    """Distances, or with `offsets` their softmax, of TILE samples or more.

    The last tile may overlap. `scratch` has TILE columns, and a row for each feature and offset.
    """
    p, n = columns.shape
    samples, scores = scratch[:p], scratch[p:]
    for step in range(0, n, TILE):
        start = step if step + TILE <= n else n - TILE
        _gather(columns, centre, samples, start)  # type: ignore[call-arg]
        target, column = (scores, 0) if len(offsets) else (out, start)
        for group in range(len(packed)):
            _distances(packed, samples, target, group, column, full)
        if len(offsets):
            _softmax(scores, offsets, out, totals, start, scale)

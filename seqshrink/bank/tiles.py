"""The machine code behind `seqshrink.bank.kernel`. Importing this module imports numba.

The innermost loops are LLVM vector code. A tile is TILE columns, which lie along the SIMD lanes.
Lanes never mix, so a column's result does not depend on the rest of the batch.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from seqshrink.bank.kernel import RECIPROCAL, SOFTMAX, TRIANGLE, Floats32
from seqshrink.bank.vectors import LANES, REGISTERS, TILE, Emitter
from seqshrink.compiler import kernel

ROWS = 4  # of a whitener, which share each load from the tile
PRODUCT_ROWS = 6  # and of a plain matrix, which needs no registers for a sum of squares
UNROLLED = 8  # the features of a grey 3×3 patch, so few that loops would take a fifth of the time
NEAREST = 1e-3  # of a squared distance that is already in units of variance
TIE = 1e-10  # the best Gaussian's least share of a triangle, so that there is always one
LOWEST_EXPONENT = -43  # keeps later products clear of slow subnormal numbers
# Adding this rounds a float32 to a whole n, and leaves the exponent field of 2ⁿ in the low bits.
_ROUNDER = 1.5 * 2**23 + 127
# The polynomial that meets 2ᶠ at the Chebyshev points of [−½, ½]. Its relative error is 10⁻⁷.
_NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6) / 2
_POWER_OF_TWO = np.polyfit(_NODES, 2**_NODES, 5)


@intrinsic
def _gather(_context: Any, columns: Any, centre: Any, tile: Any, start: Any) -> Any:
    """tile = columns[:, start : start + TILE] − centre"""

    def generate(*call: Any) -> None:
        e = Emitter(*call)
        columns, centre, tile, start = e.arguments
        with cgutils.for_range(e.builder, centre.nitems) as j:
            shift, values = e.entry(centre, j.index), e.load(e.row(columns, j.index, start))
            e.store((e.builder.fsub(value, shift) for value in values), e.row(tile, j.index, 0))

    return types.void(columns, centre, tile, types.intp), generate


@intrinsic
def _scores(
    _context: Any, weights: Any, offsets: Any, tile: Any, scores: Any, out: Any, start: Any
) -> Any:
    """scores[k] = offsets[k] + ‖weights[k, :, 0] + W_k · tile‖², for W_k = weights[k, :, 1:].

    W_k is lower-triangular, or one column that holds a diagonal. `out` is only prefetched.
    """

    def generate(*call: Any) -> None:
        e = Emitter(*call)
        builder, (weights, offsets, tile, scores, out, start) = e.builder, e.arguments
        count, p, width = cgutils.unpack_tuple(builder, weights.shape)

        def add_squares(k: Any, totals: list[Any], first: Any, size: int, full: bool) -> None:
            rows = [e.plus(first, r) for r in range(size)]
            whitened = [e.variable(e.entry(weights, k, i, 0)) for i in rows]

            def add_feature(j: Any, lowest: int) -> None:
                values = e.load(e.row(tile, j, 0))
                for i, sums in zip(rows[lowest:], whitened[lowest:], strict=True):
                    weight = e.entry(weights, k, i, e.plus(j, 1) if full else 1)
                    e.add_products(sums, [weight] * REGISTERS, values)

            if full:
                with cgutils.for_range(builder, first) as j:
                    add_feature(j.index, 0)
            for r, sums in enumerate(whitened):
                add_feature(rows[r], r)
                e.add_products(totals, e.load(sums), e.load(sums))

        def triangle(k: Any, totals: list[Any]) -> None:
            single = builder.urem(p, p.type(ROWS))  # the first rows, which are the shortest
            with cgutils.for_range(builder, single) as i:
                add_squares(k, totals, i.index, 1, True)
            with cgutils.for_range_slice(builder, single, p, p.type(ROWS)) as (i, _):
                add_squares(k, totals, i, ROWS, True)

        def unrolled(k: Any, totals: list[Any]) -> None:
            for i in range(0, UNROLLED, ROWS):
                add_squares(k, totals, p.type(i), ROWS, True)

        def diagonal(k: Any, totals: list[Any]) -> None:
            with cgutils.for_range(builder, p) as i:
                add_squares(k, totals, i.index, 1, False)

        is_diagonal, is_unrolled = (
            builder.icmp_signed("==", width, p.type(columns + 1)) for columns in (1, UNROLLED)
        )
        is_other = builder.not_(builder.or_(is_diagonal, is_unrolled))
        for chosen, add in (is_diagonal, diagonal), (is_unrolled, unrolled), (is_other, triangle):
            with builder.if_then(chosen), cgutils.for_range(builder, count) as k:
                e.prefetch(e.at(out, k.index, start))
                totals = e.variable(e.entry(offsets, k.index))
                add(k.index, totals)
                e.store(e.load(totals), e.row(scores, k.index, 0))

    return types.void(weights, offsets, tile, scores, out, types.intp), generate


def _softmax(e: Emitter, score: Any, best: Any, mean: Any, temperature: Any) -> Any:
    """2^max(x, LOWEST_EXPONENT) as 2ⁿ·2ᶠ, for a whole n and |f| ≤ ½."""
    builder, integers = e.builder, ir.VectorType(ir.IntType(32), LANES)
    scale = builder.fdiv(e.constant(-1 / np.log(2)), temperature)
    exponent = e.at_least(builder.fmul(builder.fsub(score, best), scale), LOWEST_EXPONENT)
    biased = builder.fadd(exponent, e.constant(_ROUNDER))
    fraction = builder.fsub(exponent, builder.fsub(biased, e.constant(_ROUNDER)))
    power, *coefficients = map(e.constant, _POWER_OF_TWO)
    for coefficient in coefficients:
        power = e.fma(power, fraction, coefficient)
    bits = builder.shl(builder.bitcast(biased, integers), integers([23] * LANES))
    return builder.fmul(power, builder.bitcast(bits, e.vector))


def _triangle(e: Emitter, score: Any, best: Any, mean: Any, temperature: Any) -> Any:
    lead = e.at_least(e.builder.fsub(e.builder.fsub(mean, temperature), score), 0)
    is_best = e.builder.fcmp_ordered("==", score, best)
    return e.fma(lead, lead, e.builder.select(is_best, e.constant(TIE), e.constant(0)))


def _reciprocal(e: Emitter, score: Any, best: Any, mean: Any, temperature: Any) -> Any:
    return e.builder.fdiv(e.constant(1), e.at_least(score, NEAREST))


_SHARES = {SOFTMAX: _softmax, TRIANGLE: _triangle, RECIPROCAL: _reciprocal}


@intrinsic
def _finish(
    _context: Any, scores: Any, rule: Any, temperature: Any, totals: Any, out: Any, start: Any
) -> Any:
    """out[:, start : start + TILE] = one tile's scores, or its totals shared out by a rule."""

    def generate(*call: Any) -> None:
        e = Emitter(*call)
        builder, (scores, rule, temperature, totals, out, start) = e.builder, e.arguments
        count, temperature = builder.extract_value(scores.shape, 0), e.spread(temperature)
        counts = [e.spread(builder.sitofp(count, ir.FloatType()))] * REGISTERS
        bests, means, sums, factors = (e.variable(e.constant(x)) for x in (np.inf, 0, 0, 1))
        for number, share in _SHARES.items():
            with builder.if_then(builder.icmp_signed("==", rule, rule.type(number))):
                with cgutils.for_range(builder, count) as k:
                    row = e.load(e.row(scores, k.index, 0))
                    e.store(map(e.lesser, row, e.load(bests)), bests)
                    e.store(map(builder.fadd, row, e.load(means)), means)
                e.store(map(builder.fdiv, e.load(means), counts), means)
                with cgutils.for_range(builder, count) as k:
                    places = e.row(scores, k.index, 0)
                    lanes = zip(e.load(places), e.load(bests), e.load(means), strict=True)
                    e.store([share(e, *lane, temperature) for lane in lanes], places)
                    e.store(map(builder.fadd, e.load(places), e.load(sums)), sums)
                e.store(map(builder.fdiv, e.load(e.row(totals, start)), e.load(sums)), factors)
        with cgutils.for_range(builder, count) as k:
            shares = map(builder.fmul, e.load(e.row(scores, k.index, 0)), e.load(factors))
            e.store(shares, e.row(out, k.index, start))

    return types.void(scores, types.intp, types.float32, totals, out, types.intp), generate


@intrinsic
def _multiply(_context: Any, matrix: Any, tile: Any, out: Any, start: Any) -> Any:
    """out[:, start : start + TILE] = matrix @ tile. The last PRODUCT_ROWS rows may overlap."""

    def generate(*call: Any) -> None:
        e = Emitter(*call)
        builder, (matrix, tile, out, start) = e.builder, e.arguments
        count, p = cgutils.unpack_tuple(builder, matrix.shape)
        last = e.plus(count, -PRODUCT_ROWS)
        with cgutils.for_range_slice(builder, p.type(0), count, p.type(PRODUCT_ROWS)) as (step, _):
            first = builder.select(builder.icmp_signed("<", step, last), step, last)
            sums = [e.variable(e.constant(0)) for _ in range(PRODUCT_ROWS)]
            with cgutils.for_range(builder, p) as j:
                values = e.load(e.row(tile, j.index, 0))
                for r, row in enumerate(sums):
                    weight = e.entry(matrix, e.plus(first, r), j.index)
                    e.add_products(row, [weight] * REGISTERS, values)
            for r, row in enumerate(sums):
                e.store(e.load(row), e.row(out, e.plus(first, r), start))

    return types.void(matrix, tile, out, types.intp), generate


@kernel(_nrt=False)  # without numba's allocator, it loads from the cache in a fraction of the time
def score(
    weights: Floats32,
    offsets: Floats32,
    centre: Floats32,
    columns: Floats32,
    rule: int,
    temperature: float,
    totals: Floats32,
    scratch: Floats32,
    out: Floats32,
) -> None:
    """The scores of TILE columns or more, or their shares. The last tile may overlap.

    `scratch` has TILE columns, and a row for each feature and each Gaussian.
    """
    p, n = columns.shape
    tile, scores = scratch[:p], scratch[p:]
    for step in range(0, n, TILE):
        start = step if step + TILE <= n else n - TILE
        _gather(columns, centre, tile, start)  # type: ignore[call-arg]
        _scores(weights, offsets, tile, scores, out, start)
        _finish(scores, rule, temperature, totals, out, start)


@kernel(_nrt=False)
def multiply(
    matrix: Floats32, columns: Floats32, zeros: Floats32, tile: Floats32, out: Floats32
) -> None:
    """out = matrix @ columns, for at least PRODUCT_ROWS rows and TILE columns."""
    n = columns.shape[1]
    for step in range(0, n, TILE):
        start = step if step + TILE <= n else n - TILE
        _gather(columns, zeros, tile, start)  # type: ignore[call-arg]
        _multiply(matrix, tile, out, start)

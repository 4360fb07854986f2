"""The kernels of `seqshrink.inverse.basis`. Importing this module imports numba."""

from __future__ import annotations

import math

import numpy as np

from seqshrink.intensity import Recipe
from seqshrink.inverse.basis import (
    CEILING,
    COUNT,
    LEAST,
    LOGDETS,
    MIDDLE,
    NODES,
    RATIOS,
    ROOTS,
    SHARE,
    SPENT,
    aligned_rows,
    frobenius,
    serves,
)
from seqshrink.inverse.kernels import kernel, ordered_kernel
from seqshrink.inverse.kernels.lanes import load, spread, store
from seqshrink.inverse.kernels.rows import State, add_row, current_estimate, innovation
from seqshrink.moments import OFF_NORM, VARIANCES

REACH = 0.2  # nodes this near to a middle z interpolate to (2π / REACH)^-NODES = 1e-12
HEADROOM = 3.0  # M may grow by this factor before the nodes move
RENEWAL = 0.15  # a new basis costs as much as moving the nodes of k rows, for k² = RENEWAL·p²
_ANGLES = (np.arange(NODES) + 0.5) * np.pi / NODES
_PLACES, _WEIGHTS = np.cos(_ANGLES), np.sin(_ANGLES) * (-1.0) ** np.arange(NODES)

Arrays = tuple[np.ndarray, ...]  # `Basis.arrays`
# Columns of a log of steps: the estimate that a row meets, and what the row then does to C.
SCALE, LOADING, NORM, KEEP, GAIN = range(5)


@kernel
def advance(
    state: State,
    recipe: Recipe,
    forgetting: float,
    basis: Arrays,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> int:
    """Absorb rows while the basis serves, and count them. `out` is as in `direct`."""
    header, count, (most, p) = basis[0], 0, basis[3].shape
    innovations, log, share = np.empty(rows.shape), np.empty((len(rows), 5)), header[SHARE]
    while count < min(len(rows), most - header[COUNT]):
        _, scale, loading = current_estimate(state, recipe)
        norm = frobenius(state[1][VARIANCES], state[0][OFF_NORM])
        d, step = innovations[count], log[count]
        step[SCALE], step[LOADING], step[NORM] = scale, loading[0], norm
        if not serves(scale, loading[0], norm, share, header[LEAST]):
            break
        if not _covers(header, share, step):
            if count or header[SPENT] + header[COUNT] ** 2 > RENEWAL * p * p:
                break
            _move_nodes(basis, step)
        innovation(state, rows[count], d)
        step[KEEP], step[GAIN] = add_row(state, d, weights[count], forgetting, False)
        share *= step[KEEP]
        count += 1
    replay(basis, innovations[:count], log[:count], out)
    return count


@kernel
def replay(basis: Arrays, innovations: np.ndarray, log: np.ndarray, out: np.ndarray) -> None:
    """Score each innovation, which is overwritten, and add it to the basis as `log` describes."""
    header, columns = basis[0], basis[3]
    _rotate(basis, innovations)
    for index in range(len(log)):
        k, u, step = int(header[COUNT]), innovations[index], log[index]
        if not _covers(header, header[SHARE], step):
            _move_nodes(basis, step)
        solved, distances = _project(basis, k, u)
        out[index] = _interpolate(header, step, len(u), distances, 1.0)
        header[SHARE] *= step[KEEP]
        for i in range(len(u)):
            columns[k, i] = u[i]
        header[ROOTS + k] = math.sqrt(step[GAIN] / header[SHARE])
        _extend(basis, k, solved, distances)
        header[COUNT] = k + 1


@kernel
def score(basis: Arrays, centred: np.ndarray, step: np.ndarray) -> tuple[float, float]:
    """The distance of a block of one row, and the log-determinant. The basis does not change."""
    header, reflectors, bands, columns, tables, factors = basis
    if not _covers(header, header[SHARE], step):
        header, tables, factors = header.copy(), np.empty(tables.shape), np.empty(factors.shape)
        _move_nodes((header, reflectors, bands, columns, tables, factors), step)
    basis, u = (header, reflectors, bands, columns, tables, factors), centred.copy()
    _rotate(basis, u)
    distances, p = _project(basis, int(header[COUNT]), u[0])[1], len(reflectors)
    logdet = _interpolate(header, step, p, np.zeros(NODES), 1.0)
    return _interpolate(header, step, p, distances, 0.0), logdet


@kernel
def _rotate(basis: Arrays, rows: np.ndarray) -> None:
    """Multiply each row by Qᵀ, in place."""
    reflectors, taus = basis[1], basis[2][2]
    alongs = np.zeros(len(rows))
    for first in range(0, len(rows), 8):  # so many rows stay in the cache
        for j in range(len(taus) - 1, -1, -1):
            # One pass applies the reflector before this one, and measures the row along this one.
            last = min(j + 1, len(taus) - 1)
            for index in range(first, min(first + 8, len(rows))):
                step, along = alongs[index], 0.0
                for i in range(j):
                    value = rows[index, i] - step * reflectors[last, i]
                    rows[index, i] = value
                    along += reflectors[j, i] * value
                rows[index, j] -= step
                alongs[index] = along * taus[j - 1]


@kernel
def _level_and_ratio(header: np.ndarray, share: float, step: np.ndarray) -> tuple[float, float]:
    """Σ = level·(I + ratio·M), where C = share·(M + least·I)."""
    level = step[LOADING] + step[SCALE] * share * header[LEAST]
    return level, step[SCALE] * share / level


@kernel
def _covers(header: np.ndarray, share: float, step: np.ndarray) -> bool:
    z = math.log1p(header[CEILING] * _level_and_ratio(header, share, step)[1])
    return step[NORM] < share * header[CEILING] and abs(z - header[MIDDLE]) <= 1.001 * REACH


@kernel
def _interpolate(
    header: np.ndarray, step: np.ndarray, p: int, distances: np.ndarray, logdets: float
) -> float:
    """The distance plus `logdets` times the log-determinant, by the barycentric formula."""
    level, ratio = _level_and_ratio(header, header[SHARE], step)
    place = (math.log1p(header[CEILING] * ratio) - header[MIDDLE]) / REACH
    total, weights = 0.0, 0.0
    for j in range(NODES):
        gap = place - _PLACES[j]
        weight = _WEIGHTS[j] / (gap if gap != 0 else 1e-30)
        total += weight * (distances[j] / level + logdets * header[LOGDETS + j])
        weights += weight
    return total / weights + logdets * p * math.log(level)


@kernel
def _move_nodes(basis: Arrays, step: np.ndarray) -> None:
    """Set the nodes about this estimate."""
    header = basis[0]
    header[CEILING] = max(HEADROOM * step[NORM] / header[SHARE], 1e-100)
    ratio = _level_and_ratio(header, header[SHARE], step)[1]
    header[MIDDLE] = max(math.log1p(header[CEILING] * ratio), REACH)
    header[SPENT] += header[COUNT] ** 2
    factorise_nodes(basis)


@ordered_kernel
def factorise_nodes(basis: Arrays) -> None:
    """Factorise I + r·M for each node, to the same bits as row after row would."""
    header, _, bands, columns, tables, _ = basis
    for j in range(NODES):  # I + r·T = LDLᵀ: the tables get L's couplings and 1 / D
        ratio = math.expm1(header[MIDDLE] + REACH * _PLACES[j]) / header[CEILING]
        logdet, product, inverse = 0.0, 1.0, 0.0
        for i in range(bands.shape[1]):
            beside = ratio * bands[1, i]
            tables[0, i, j] = beside * inverse
            pivot = 1 + ratio * bands[0, i] - beside * beside * inverse
            tables[1, i, j] = inverse = 1 / pivot
            product *= pivot  # each is within LARGEST_CONDITION of 1, so logarithms can be rare
            if product > 1e250:
                logdet, product = logdet + math.log(product), 1.0
        header[RATIOS + j], header[LOGDETS + j] = ratio, logdet + math.log(product)
    for k in range(int(header[COUNT])):
        solved, distances = _project(basis, k, columns[k])
        _extend(basis, k, solved, distances)


@ordered_kernel
def _project(basis: Arrays, k: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, L⁻¹·U·A⁻¹·u and uᵀ(A + r·UᵀU)⁻¹u, by Woodbury's identity.

    A = I + r·T, U holds the first k columns times their roots, and LDLᵀ = I + r·U·A⁻¹·Uᵀ.
    """
    header, _, _, columns, tables, factors = basis
    p, zero = len(u), spread(0.0)
    pulled, solved, distances = aligned_rows(p), aligned_rows(k + 3), np.empty(NODES)
    value, total, explained = zero, zero, zero
    for i in range(p):
        value = spread(u[i]) - load(tables, i) * value
        scaled = value * load(tables, p + i)
        total += value * scaled
        store(pulled, i, scaled)
    value = load(pulled, p - 1)
    for i in range(p - 2, -1, -1):
        value = load(pulled, i) - load(tables, i + 1) * value
        store(pulled, i, value)
    for c in range(0, k, 4):  # four sums share each load; more would not fit AVX2's registers
        one = two = three = four = zero
        for i in range(p):
            value = load(pulled, i)
            one += spread(columns[c, i]) * value
            two += spread(columns[c + 1, i]) * value
            three += spread(columns[c + 2, i]) * value
            four += spread(columns[c + 3, i]) * value
        store(solved, c, one), store(solved, c + 1, two)
        store(solved, c + 2, three), store(solved, c + 3, four)
    for c in range(k):
        start, one, two = c * (c + 1) // 2, load(solved, c) * spread(header[ROOTS + c]), zero
        if c % 2:
            two -= load(factors, start) * load(solved, 0)
        for e in range(c % 2, c, 2):
            one -= load(factors, start + e) * load(solved, e)
            two -= load(factors, start + e + 1) * load(solved, e + 1)
        value = one + two
        store(solved, c, value)
        explained += value * value * load(factors, start + c)
    store(distances, 0, total - load(header[RATIOS:], 0) * explained)
    return solved, distances


@ordered_kernel
def _extend(basis: Arrays, k: int, solved: np.ndarray, distances: np.ndarray) -> None:
    """Give each node's factor the row for column k: the entries of L, then 1 / D."""
    header, factors, start = basis[0], basis[5], k * (k + 1) // 2
    root = header[ROOTS + k]
    pull = load(header[RATIOS:], 0) * spread(root)
    for c in range(k):
        store(factors, start + c, pull * load(solved, c) * load(factors, c * (c + 3) // 2))
    for j in range(NODES):
        pivot = 1 + header[RATIOS + j] * root * root * max(distances[j], 0.0)
        factors[start + k, j] = 1 / pivot
        header[LOGDETS + j] += math.log(pivot)

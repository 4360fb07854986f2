"""Generated plants and faults, on which the monitor's defaults were chosen."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

FAULTS = ("bias", "ramp", "noise", "upset", "oscillation", "gain")
BEFORE, DURING, AFTER = 300, 300, 300  # rows of a test run, around its fault
Run = tuple[np.ndarray, np.ndarray, np.ndarray]  # training rows, test rows, and which are faulty


def autoregression(random: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    """Independent, stationary AR(1) columns of variance 1."""
    shocks = random.normal(size=(n, p))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=0)


def plant(random: np.random.Generator, n: int) -> np.ndarray:
    """Sensors that mix a few factors, some of which ring. Some sensors drift, round or hold."""
    p = random.choice([3, 6, 10, 20, 40])
    factors = []
    for _ in range(random.integers(1, p // 2 + 2)):
        pole = 1 - 10 ** random.uniform(-1.8, 0)
        turn = random.uniform(0.05, 1) * (random.random() < 0.3)
        poles = [1, -2 * pole * np.cos(turn), pole**2] if turn else [1, -pole]
        shocks = random.standard_t(random.choice([4, 100]), n + 300)
        factor = lfilter([1], poles, shocks)[300:]
        factors.append(factor / factor.std())
    loadings = random.normal(size=(len(factors), p)) * (random.random((len(factors), p)) < 0.6)
    rows = np.transpose(factors) @ loadings
    drifting = random.choice([0, 0.25])
    for j, column in enumerate(rows.T):
        noise = 10 ** random.uniform(-1.2, 0)
        column += noise * autoregression(random, n, 1, random.choice([0, 0, 0.5, 0.9]))[:, 0]
        spread, habit = column.std(), random.random()
        if random.random() < drifting:
            walk = np.cumsum(random.normal(random.choice([0, 0.1]), 1, n))
            column += spread * 10 ** random.uniform(-2, -0.5) * walk
        if habit < 0.1:
            rows[:, j] = np.round(column / spread) * spread
        elif habit < 0.2:
            rows[:, j] = np.repeat(column[::3], 3)[:n]
    return rows


def with_fault(
    random: np.random.Generator, train: np.ndarray, test: np.ndarray, fault: str
) -> tuple[np.ndarray, np.ndarray, int]:
    """The test rows with a fault, which of them have it, and its main column."""
    test, time = test.copy(), np.arange(DURING)
    part, j = test[BEFORE : BEFORE + DURING], int(random.integers(test.shape[1]))
    # The spread over short stretches, so that a fault does not grow with a column's drift
    spreads = train[: len(train) // 100 * 100].reshape(-1, 100, train.shape[1]).std(axis=1).mean(0)
    size = random.choice([-1, 1]) * 2 ** random.uniform(0, 3)
    if fault == "bias":
        part[:, j] += size * spreads[j]
    elif fault == "ramp":
        part[:, j] += size * spreads[j] * np.minimum(time / 100, 2)
    elif fault == "noise":
        part[:, j] += size / 2 * spreads[j] * random.normal(size=DURING)
    elif fault == "oscillation":
        part[:, j] += size / 2 * spreads[j] * np.sin(time / random.uniform(1, 10))
    elif fault == "gain":
        part[:, j] += abs(size) / 2 * (part[:, j] - part[:, j].mean())
    else:  # an upset moves a third of the sensors, within about ten rows
        shifts = random.uniform(-0.7, 0.7, len(spreads)) * (random.random(len(spreads)) < 1 / 3)
        shifts[j] = 1
        part += size * spreads * shifts * (1 - np.exp(-time / 10))[:, None]
    faulty = np.zeros(len(test), bool)
    faulty[BEFORE : BEFORE + DURING] = True
    return test, faulty, j


def normal_runs(count: int, seed: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Training rows, and the rows that follow them."""
    for number in range(count):
        random = np.random.default_rng([seed, number])
        learned = random.choice([400, 1000, 2000])
        rows = plant(random, learned + BEFORE + DURING + AFTER)
        yield rows[:learned], rows[learned:]

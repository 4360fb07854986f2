"""Generated rows that the monitor's tests share."""

import numpy as np

from experiments.seqshrink.plants import autoregression

START = np.datetime64("2024-03-14T22:00:00")


def sensors(n, p=4, rho=0.7, seed=0):
    return autoregression(np.random.default_rng(seed), n, p, rho)


def with_holes(rows, share, seed=1):
    return np.where(np.random.default_rng(seed).random(rows.shape) < share, np.nan, rows)


def minutes(n):
    return START + np.arange(n) * np.timedelta64(60, "s")


def eventful(n=1400):
    """Rows and their times, with an event of each kind from row 600 on."""
    rows, times = with_holes(sensors(n), 0.01), minutes(n)
    rows[600:700, 1] += 9
    rows[800:900, 2] = 0.25
    rows[1000:1060, 3] = np.nan
    times[1100:] += np.timedelta64(3, "h")
    times[1200] -= np.timedelta64(1, "h")
    return rows, times


def alarm_rate(monitor, rows, live=False):
    scores = monitor.score_and_update(rows) if live else monitor.score_samples(rows)
    assert np.isfinite(scores).all()
    return (scores < monitor.offset_).mean()

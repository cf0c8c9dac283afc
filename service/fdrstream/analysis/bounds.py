"""Javanmard and Montanari's lower bounds on discoveries in a mixture model.

A share pi of the tests have a mean drawn from N(0, variance); p-values are two-sided.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gamma, ndtr, ndtri

from fdrstream.arrays import Floats
from fdrstream.procedures.base import SequencePolicy

_TERMS = 200_000


class Mixture(NamedTuple):
    pi: float
    variance: float

    def real_cdf(self, x: Floats) -> Floats:
        """F: the distribution of a real effect's p-value."""
        return np.asarray(2 * ndtr(ndtri(x / 2) / np.sqrt(1 + self.variance)))

    def cdf(self, x: Floats) -> Floats:
        """G: the distribution of any p-value."""
        return (1 - self.pi) * x + self.pi * self.real_cdf(x)


class LordRate(NamedTuple):
    as_printed: float
    bound: float


def lord_rate(mixture: Mixture, policy: SequencePolicy) -> LordRate:
    """Discoveries per test in the long run: at least 1 / sum_k exp(-sum_{l <= k} G(beta_l)).

    The sum bounds the mean gap between discoveries, so it must start at k = 0. The paper starts
    it at k = 1, and that figure can exceed the true rate.
    """
    beta = policy.alpha * policy.sequence.at(np.arange(1.0, _TERMS))
    survival = np.exp(-np.cumsum(mixture.cdf(beta)))
    if survival[-1] > 1e-12:
        raise ValueError("effects are too rare or too small for this sum to converge")
    return LordRate(1 / float(survival.sum()), 1 / (1 + float(survival.sum())))


def lond_discoveries(mixture: Mixture, policy: SequencePolicy, lengths: list[int]) -> list[float]:
    """E[D(n)] >= (1 - delta) (delta n / C~)^((1 - kappa nu) / (1 - kappa)), for beta = C j^-nu.

    The theorem leaves C~ open. Here it is the least constant that the proof's recursion for
    the mean time of each discovery allows, and delta and kappa are the best for each n.
    """
    nu = policy.sequence.exponent
    if policy.sequence.kind != "power" or nu is None:
        raise ValueError("the theorem is for a power sequence")
    x = np.geomspace(1e-300, 1, 5000)
    best = np.zeros(len(lengths))
    # F(x) >= lambda x^kappa needs kappa above the power at which F itself falls.
    for kappa in np.linspace(1 / (1 + mixture.variance), 0.8 / nu, 16)[1:]:
        lambda_ = (mixture.real_cdf(x) / x**kappa).min()
        rate = mixture.pi * lambda_ * (policy.alpha * policy.g(1)) ** kappa
        times = _mean_discovery_times(rate, kappa, nu, max(lengths))
        exponent = (1 - kappa * nu) / (1 - kappa)
        constant = (times / np.arange(1, len(times) + 1) ** (1 / exponent)).max()
        delta = exponent / (1 + exponent)
        best = np.maximum(best, (1 - delta) * (delta * np.array(lengths) / constant) ** exponent)
    return list(map(float, best))


def _mean_discovery_times(rate: float, kappa: float, nu: float, count: int) -> Floats:
    power = 1 - kappa * nu
    tail = (rate * 2 ** (-kappa * nu)) ** (-1 / power) * gamma(1 / power) / power
    times = [0.0]
    for number in range(1, count + 1):
        wait = (2 * times[-1] + 2) ** (kappa * nu) / (rate * number**kappa)
        times.append(times[-1] + 2 + wait + tail * number ** (-kappa / power))
    return np.array(times[1:])

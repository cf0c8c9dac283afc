"""The score q of a look: however often a null is looked at, P(ever q <= a) is at most a.

With a plan, the look at clock c, after one at c', has a share w of the level, and the shares
total at most 1:

    w = interim (min(c, 1) - c') + (1 - interim) [c >= 1]        q = p / w

Without one, q = 1 / M, where M is the likelihood ratio averaged over a normal effect (half-normal
if one-sided). With r the information over that of the first look, and u = r / (1 + r):

    M = exp(u z^2 / 2) / sqrt(1 + r), times 2 Phi(z sqrt(u)) if one-sided

A sender's own e-process gives q = 1 / e.
"""

from math import erfc, exp, inf, sqrt
from statistics import NormalDist

_quantile = NormalDist().inv_cdf
_LARGEST_RATIO = 1e300


def shares_score(p: float, clock: float, before: float, interim: float) -> float:
    share = 1.0 - interim * before if clock >= 1.0 else interim * (clock - before)
    return p / share if share else inf


def mixture_score(p: float, ratio: float, two_sided: bool) -> float:
    tail = p / 2 if two_sided else p
    if tail == 0:
        return 0.0
    if tail == 1:
        return inf
    z, ratio = -_quantile(tail), min(ratio, _LARGEST_RATIO)
    shrink = ratio / (1 + ratio)
    score = sqrt(1 + ratio) * exp(-shrink * z * z / 2)
    return score if two_sided else score / erfc(-z * sqrt(shrink / 2))


def e_score(e_value: float) -> float:
    return 1 / e_value if e_value else inf

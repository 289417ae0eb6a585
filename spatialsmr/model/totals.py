"""What a known total says about counts that are each known only to lie in a range.

The likelihood of such counts is the product of their ranges' probabilities, times the probability of their total given
those ranges. The last has no closed form. It is taken from a Poisson distribution that starts at the sum of the lower
bounds, and is scaled to have the total's mean and variance given the ranges. That is exact for Poisson counts whose
ranges hardly bind, and close otherwise.
"""

from typing import Any

from spatialsmr.model import ops

# Keeps a total's mean and variance above 0 at risks where they would round to it.
FLOOR = 1e-12
# Below this probability, the counts of N or more are added up one by one, since 1 - P(Y < N) would lose its digits.
SMALL_TAIL = 0.01


def log_total(excess: Any, mean: Any, variance: Any) -> Any:
    """The log probability that counts exceed their lower bounds by ``excess`` in all, given the moments of that."""
    scale = (mean + FLOOR) / (variance + FLOOR)
    count, rate = scale * excess, scale * (mean + FLOOR)
    return ops.log(scale) + count * ops.log(rate) - rate - ops.log_gamma(count + 1)

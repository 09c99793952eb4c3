"""A weighted sample of a large table's survivors, whose likelihood is nearly that of them all.

A survivor contributes -count·D to the log-likelihood, where D = H(age) - H(entry). Rows are taken systematically, with
probabilities proportional to their size, and get Horvitz-Thompson weights. The regression estimator of survey sampling
then adjusts the weights so that Σ count·D and its derivatives are exact at the estimate. So the maximum does not move,
and the standard errors are right to a few percent.
"""

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.models.parametric.likelihood import Likelihood
from wearout.numerics.linear_algebra import gram, leverages

_MOST_SURVIVORS = 2_000


def thin(data: LifeData, matrix: Floats, likelihood: Likelihood, parameters: Floats) -> tuple[Ints, Floats]:
    """The rows to keep and their new counts: all failures, and about `_MOST_SURVIVORS` others.

    `matrix` is the design's, [terms, rows].
    """
    survivors = np.flatnonzero(~data.failed & (data.lower > data.entry))
    if len(survivors) <= _MOST_SURVIVORS:
        return np.arange(len(data)), data.count
    count = data.count[survivors]
    terms = np.vstack([np.ones(len(survivors)), matrix[:, survivors]])
    coefficients, shape = likelihood.split(parameters[None])
    log_scale = coefficients[0] @ terms

    def cum_hazard(ages: Floats, rows: Ints | slice) -> Floats:
        """[3, rows]: H, and its derivatives in w and in the log shape."""
        w = np.log(ages[survivors[rows]]) - log_scale[rows]
        return np.array(likelihood.family.cumulative_hazard_derivatives(w, np.asarray(shape).item())[:3])

    gains = cum_hazard(data.lower, slice(None))
    late = np.flatnonzero(data.entry[survivors])
    gains[:, late] -= cum_hazard(data.entry, late)
    gain, by_w, by_log_shape = gains

    # A row may matter by its risk, by its leverage, or, at shapes far below the estimate, by its mere count.
    risk = count * gain
    leverage = leverages(terms, risk)
    size = sum(np.nan_to_num(each / each.sum()) for each in (risk, leverage, count)) / 3
    probability = np.minimum(_MOST_SURVIVORS * size, 1)
    chosen = _systematic_sample(probability, order=np.argsort(by_log_shape / gain))
    weights = count[chosen] / probability[chosen]

    # The regression estimator: each weight is multiplied by 1 + λ·f/D, where the features f are a row's D and its
    # derivatives in the parameters, and λ makes Σ weight·f equal the total over all survivors.
    totals = np.append(terms @ (count * by_w), [count @ gain, count @ by_log_shape])
    features = np.vstack([terms[:, chosen] * by_w[chosen], gain[chosen], by_log_shape[chosen]])
    per_gain = np.nan_to_num(features / gain[chosen])
    multipliers = np.linalg.lstsq(gram(features, weights, per_gain), totals - features @ weights, rcond=1e-10)[0]
    weights *= np.maximum(1 + multipliers @ per_gain, 0)

    failures = np.flatnonzero(data.failed)
    return np.append(failures, survivors[chosen]), np.append(data.count[failures], weights)


def _systematic_sample(probability: Floats, order: Ints) -> Ints:
    """The rows at which the running sum of the probabilities, taken in this order, passes ½, 1½, 2½, …"""
    passed = np.floor(np.cumsum(probability[order]) + 0.5)
    return order[np.diff(passed, prepend=0) > 0]

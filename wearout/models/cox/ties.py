"""Efron's sums over tied failures, without a term for each unit of a large count.

Of d tied failures, the j-th is drawn from a risk set that has lost the share j/d of all d. With u the part of the
risk that the d hold, its log-likelihood gains -ln(1 - u·j/d), and every other quantity is a polynomial of degree
three at most in its pull, (j/d) / (1 - u·j/d).
"""

import numpy as np

from wearout.core.types import Floats, Ints

_SINGLY = 15  # the last failures of a tie, where the risk set may be nearly empty, are summed one by one
_NODES = 8  # for each doubling stretch before them, which gives 12 digits


class Ties:
    def __init__(self, sizes: Floats) -> None:
        self.sizes = sizes
        singly = np.minimum(sizes, _SINGLY).astype(np.intp)
        owners, weights = [np.repeat(np.arange(len(sizes)), singly)], [np.ones(singly.sum())]
        left = [1.0 + np.arange(singly.sum()) - np.repeat(singly.cumsum() - singly, singly)]
        start = _SINGLY + 1.0
        while len(large := np.flatnonzero(sizes >= start)):
            nodes, node_weights = _gauss_sum(np.minimum(sizes[large] + 1 - start, start))
            owners.append(np.repeat(large, _NODES))
            left.append(start + nodes.ravel())
            weights.append(node_weights.ravel())
            start *= 2
        self._owners: Ints = np.concatenate(owners)
        self._weights = np.concatenate(weights) / sizes[self._owners]
        self._left = np.concatenate(left) / sizes[self._owners]

    def draws(self, held: Floats) -> tuple[float, Floats, Floats]:
        """The gain in log-likelihood; and [2, ties] pulls and weights that stand exactly for all the draws."""
        gone = 1 - self._left
        remaining = self._left + gone * np.maximum(1 - held, 0)[self._owners]
        pulls = gone / remaining
        mean = self._mean(pulls)
        offsets = pulls - mean[self._owners]
        squares = offsets * offsets
        variance = self._mean(squares)
        lean = self._mean(squares * offsets) / (2 * variance)
        reach = np.sqrt(variance + lean**2) * np.array([[-1], [1]])
        gain = -float(self.sizes @ self._mean(np.log(remaining)))
        return gain, mean + lean + reach, self.sizes * (1 - lean / reach) / 2

    def _mean(self, values: Floats) -> Floats:
        return np.bincount(self._owners, self._weights * values).astype(float, copy=False)


def _gauss_sum(lengths: Floats) -> tuple[Floats, Floats]:
    """Gauss's rule for a sum over 0, 1, ..., length - 1, from the recurrence of the discrete Chebyshev polynomials."""
    distinct, back = np.unique(lengths, return_inverse=True)
    degree, length = np.arange(1, _NODES), distinct[:, None]
    recurrence = np.zeros((len(distinct), _NODES, _NODES))
    recurrence[:, degree, degree - 1] = degree * np.sqrt(np.maximum(length**2 - degree**2, 0) / (16 * degree**2 - 4))
    nodes, vectors = np.linalg.eigh(recurrence)
    return (nodes + (length - 1) / 2)[back], (length * vectors[:, 0] ** 2)[back]

"""Efron's correction for tied failures, at a cost that does not grow with their number.

Of d failures at one time, the j-th (j = 0 … d - 1) has the denominator S0·(1 - u·j/d), where S0 is the total risk of
the risk set and u is the share of it that the d hold. Against Breslow's, the log-likelihood gains -Σ ln(1 - u·j/d).

The score, the information and Firth's third moment need only Σ p(c_j), where p is a polynomial of degree 3 at most in
the correction c_j = (j/d) / (1 - u·j/d). A two-point Gauss rule is exact for those, so two values of c stand for all d.
"""

import numpy as np

from wearout.core.types import Floats, Ints

_SUMMED_SINGLY = 15  # the last failures of a tie, where the risk set may be nearly empty
_NODES = 8  # for each doubling range of j before them, which gives 12 digits


class EfronTies:
    def __init__(self, sizes: Floats) -> None:
        """`sizes` is d for each tie. The nodes of all ties are held end to end; a node is a value of d - j."""
        self.sizes = sizes
        singles = np.minimum(sizes, _SUMMED_SINGLY).astype(np.intp)
        first_nodes = singles.cumsum() - singles
        ties = [np.repeat(np.arange(len(sizes)), singles)]
        nodes = [1.0 + np.arange(singles.sum()) - np.repeat(first_nodes, singles)]
        weights = [np.ones(singles.sum())]

        start = _SUMMED_SINGLY + 1.0
        while (sizes >= start).any():
            large = np.flatnonzero(sizes >= start)
            offsets, range_weights = _gauss_sum(np.minimum(sizes[large] + 1 - start, start))
            ties.append(np.repeat(large, _NODES))
            nodes.append(start + offsets.ravel())
            weights.append(range_weights.ravel())
            start *= 2

        self._tie_of_node: Ints = np.concatenate(ties)
        self._weights = np.concatenate(weights) / sizes[self._tie_of_node]
        self._share_to_fail = np.concatenate(nodes) / sizes[self._tie_of_node]  # 1 - j/d

    def corrections(self, risk_share: Floats) -> tuple[float, Floats, Floats]:
        """From u [ties]: the gain in log-likelihood, the two values of c [2, ties], and their weights [2, ties]."""
        share_failed = 1 - self._share_to_fail  # j/d
        others_share = np.maximum(1 - risk_share, 0)[self._tie_of_node]
        risk_left = self._share_to_fail + share_failed * others_share  # 1 - u·j/d, without cancellation
        gain = -float(self.sizes @ self._mean(np.log(risk_left)))

        # The two-point rule that has the same first three moments as c.
        corrections = share_failed / risk_left
        mean = self._mean(corrections)
        deviations = corrections - mean[self._tie_of_node]
        squares = deviations * deviations
        variance = self._mean(squares)
        skew = self._mean(squares * deviations) / (2 * variance)
        half_gap = np.sqrt(variance + skew**2) * np.array([[-1], [1]])
        return gain, mean + skew + half_gap, self.sizes * (1 - skew / half_gap) / 2

    def _mean(self, values: Floats) -> Floats:
        """[ties]: the mean over j of values at the nodes."""
        return np.bincount(self._tie_of_node, self._weights * values).astype(float, copy=False)


def _gauss_sum(lengths: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights [lengths, _NODES] of Gauss's rule for a sum over 0, 1, …, length - 1.

    By the Golub-Welsch method, from the recurrence of the discrete Chebyshev polynomials.
    """
    distinct, places = np.unique(lengths, return_inverse=True)
    length = distinct[:, None]
    degree = np.arange(1, _NODES)
    jacobi = np.zeros((len(distinct), _NODES, _NODES))
    jacobi[:, degree, degree - 1] = degree * np.sqrt(np.maximum(length**2 - degree**2, 0) / (16 * degree**2 - 4))
    eigenvalues, eigenvectors = np.linalg.eigh(jacobi)
    nodes = eigenvalues + (length - 1) / 2
    weights = length * eigenvectors[:, 0] ** 2
    return nodes[places], weights[places]

"""The method on scikit-learn's one-class SVM (libsvm), written for plainness alone.

At a tight tolerance it is the oracle for tables without equal rows. At libsvm's default tolerance
it is the baseline of the speed benchmark: what a reader of the paper would write.
"""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.svm import OneClassSVM

EXACT = 1e-9


def peel(X, gamma, nu=0.01, tol=EXACT, shifted=False):
    """Return the distances as [boundary, row], and each row's depth.

    libsvm rounds the kernel to float32. `shifted` gives it the kernel less 1, which has the same
    optimum and keeps more of its digits.
    """
    depth, distances = np.zeros(len(X), int), []
    rows = np.expm1(-gamma * cdist(X, X, "sqeuclidean")) if shifted else X
    while len(left := np.flatnonzero(depth == 0)) > 2:
        svm = OneClassSVM(kernel="precomputed" if shifted else "rbf", nu=nu, gamma=gamma, tol=tol)
        seen = rows[:, left] if shifted else X
        distances.append(svm.fit(seen[left]).decision_function(seen) / (-nu * len(left)))
        depth[left[svm.support_]] = len(distances)
    depth[depth == 0] = len(distances) + 1
    return np.array(distances), depth


def scores(X, subsets=None, *, gamma=None, weighted=True, combine=np.mean, **solver):
    """Return the scores of BP, or of EBP if given its members' columns."""
    means, weights = [], []
    for columns in [range(X.shape[1])] if subsets is None else subsets:
        distances, depth = peel(X[:, columns], gamma or 1 / X.shape[1], **solver)
        means.append(distances.mean(axis=0))
        weights.append(len(distances) / depth if weighted else np.ones(len(X)))
    return combine(means, axis=0) * combine(weights, axis=0)


def ocp_scores(X):
    distances, depth = peel(X, 1 / X.shape[1], nu=0.0001, tol=1e-13)
    centre = X[depth >= len(distances)].mean(axis=0)
    d = 1 - np.exp(-np.square(X - centre).sum(axis=1) / X.shape[1] ** 2)
    return (d - np.median(d)) / np.median(abs(d - np.median(d)))


def flags(scores, fence=1.5):
    first, third = np.quantile(scores, [0.25, 0.75])
    return scores > third + fence * (third - first)

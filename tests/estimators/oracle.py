"""The method on scikit-learn's one-class SVM (libsvm), written for plainness alone.

At a tight tolerance it is the oracle for tables without equal rows. At libsvm's default tolerance
it is the baseline of the speed benchmark: what a reader of the paper would write.
"""

import numpy as np
from sklearn.svm import OneClassSVM

EXACT = 1e-9


def peel(X, gamma, nu=0.01, tol=EXACT):
    """Return the distances as [boundary, row], and each row's depth."""
    depth, distances = np.zeros(len(X), int), []
    while len(left := np.flatnonzero(depth == 0)) > 2:
        svm = OneClassSVM(nu=nu, gamma=gamma, tol=tol).fit(X[left])
        distances.append(svm.decision_function(X) / (-nu * len(left)))
        depth[left[svm.support_]] = len(distances)
    depth[depth == 0] = len(distances) + 1
    return np.array(distances), depth


def scores(X, subsets=None, *, gamma=None, nu=0.01, tol=EXACT, weighted=True, combine=np.mean):
    """Return the scores of BP, or of EBP if given its members' columns."""
    means, weights = [], []
    for columns in [range(X.shape[1])] if subsets is None else subsets:
        distances, depth = peel(X[:, columns], gamma or 1 / X.shape[1], nu, tol)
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

"""Slow, obvious NumPy versions, against which the kernels and the driver are tested."""

import string

import numpy as np


def full(factors):
    modes = string.ascii_lowercase[: len(factors)]
    return np.einsum(",".join(mode + "z" for mode in modes) + "->" + modes, *factors)


def khatri_rao(factors):
    return np.stack([full([factor[:, [r]] for factor in factors]).ravel() for r in range(factors[0].shape[1])], axis=1)


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def without(items, *positions):
    return [item for n, item in enumerate(items) if n not in positions]


def mttkrp(tensor, factors, mode):
    return unfold(tensor, mode) @ khatri_rao(without(factors, mode))


def arrived(n_dates, n_delays):
    return np.add.outer(np.arange(n_dates), np.arange(n_delays)) < n_dates


class LiteralMTC:
    """The algorithm with an explicit imputed tensor Y. ``counts`` is NaN wherever it is not observed."""

    def __init__(self, counts, adjacency, alpha, graph_weight, smoothness):
        self.counts = counts
        self.observed = ~np.isnan(counts)
        self.weights = [np.ones(size) for size in counts.shape]
        self.weights[2] = np.where(arrived(*counts.shape[2:])[:, -1], alpha, 1 - alpha)
        second = [np.diff(np.eye(size), 2, axis=0) for size in counts.shape[2:]]
        laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
        self.penalties = [graph_weight * laplacian, np.zeros((counts.shape[1],) * 2)]
        self.penalties += [smoothness * gamma.T @ gamma for gamma in second]

    def _terms(self, factors):
        norms = [weights @ factor**2 for weights, factor in zip(self.weights, factors, strict=True)]
        return norms, [np.diag(f.T @ penalty @ f) for f, penalty in zip(factors, self.penalties, strict=True)]

    def loss(self, factors):
        norms, roughness = self._terms(factors)
        penalty = sum(roughness[mode] @ np.prod(without(norms, mode), axis=0) for mode in range(4))
        return np.nansum((self.counts - full(factors)) ** 2 * self.weights[2][:, None]) + penalty

    def sweep(self, factors, previous, momentum):
        imputed = np.where(self.observed, self.counts, full(factors))
        factors = list(factors)
        for mode in range(4):
            norms, roughness = self._terms(factors)
            strength = np.prod(without(norms, mode), axis=0)
            ridge = sum(roughness[n] * np.prod(without(norms, mode, n), axis=0) for n in without(range(4), mode))
            others = khatri_rao(without(factors, mode))
            weighted = others * khatri_rao([w[:, None] for w in without(self.weights, mode)])
            gram = others.T @ weighted + np.diag(ridge)
            penalty = self.penalties[mode]
            point = factors[mode] + momentum * (factors[mode] - previous[mode])
            gradient = self.weights[mode][:, None] * (point @ gram - unfold(imputed, mode) @ weighted)
            gradient += penalty @ point * strength
            lipschitz = np.linalg.norm(gram, 2) * self.weights[mode].max()
            lipschitz += np.abs(penalty).sum(axis=1).max() * strength.max()
            factors[mode] = np.maximum(point - gradient / lipschitz, 0)
        return factors

    def iterate(self, factors, n_iterations):
        previous = factors
        pace = 1.0
        loss = np.inf
        for _ in range(n_iterations):
            next_pace = (1 + np.sqrt(1 + 4 * pace**2)) / 2
            trial = self.sweep(factors, previous, (pace - 1) / next_pace)
            if self.loss(trial) > loss:
                trial = self.sweep(factors, previous, 0.0)
                next_pace = 1.0
            previous = factors
            factors = trial
            pace = next_pace
            loss = self.loss(trial)
            yield factors, loss

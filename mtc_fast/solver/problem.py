"""The objective, and the quadratic that it leaves for one factor when the others are held.

The loss is the weighted squared error on observed cells, plus penalties. A cell's weight is the product of
one weight for each of its modes. Each component's penalty is multiplied by the squared norms of its other
factors, which equals holding those at unit norm: scale cannot drain from a penalty, and its weight has no units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Factors, Floats
from mtc_fast.solver.penalties import Penalty
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.modes import Coordinates, Modes

#: The date mode of a multi-version tensor, which is (location, feature, date, delay).
DATE = 2


class Block(NamedTuple):
    """sum_i weights[i] (F[i] @ grams[i] @ F[i] - 2 F[i] @ target[i]) + sum_r strength[r] penalty(F[:, r])."""

    grams: Floats  # one for each row of F, or one for all
    target: Floats
    weights: Floats
    penalty: Penalty | None
    strength: Floats


class Imputation(NamedTuple):
    """What stands in for the imputed tensor: the factors that it came from, and its unknown cells."""

    factors: Factors
    cells: Csf | None = None
    row_partial: Floats | None = None  # the cells' share of the next row pass


@dataclass
class _Summary:
    """What the other modes need of a factor."""

    factor: Floats
    weighted: Floats
    gram: Floats
    roughness: Floats
    _latest: tuple[Floats, Floats] | None = None

    def cross(self, other: Floats) -> Floats:
        """The weighted product with another factor of the same mode. A sweep asks for each three times."""
        if other is self.factor:
            return self.gram
        if self._latest is None or self._latest[0] is not other:
            self._latest = other, other.T @ self.weighted
        return self._latest[1]


@dataclass(frozen=True)
class Problem:
    """A tensor, stored with zeros in its unobserved cells, and how to fit it.

    ``reported`` marks, over the last two modes, the columns that have arrived. The others are either
    imputed, as in the paper, or left out through exact masked Gram matrices. Scattered ``unknown`` cells
    are always imputed.
    """

    matrix: Matrix
    rows: Modes
    columns: Modes
    weights: Sequence[Floats]
    penalties: Sequence[Penalty | None]
    reported: Bools | None = None
    impute_unreported: bool = False
    unknown: Csf | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape + self.columns.shape

    @property
    def split(self) -> int:
        return len(self.rows.shape)

    @cached_property
    def _row_weights(self) -> Floats:
        return self.rows.product([weights[:, None] for weights in self.weights[: self.split]])[:, 0]

    @cached_property
    def _column_weights(self) -> Floats:
        return self.columns.product([weights[:, None] for weights in self.weights[self.split :]])[:, 0]

    @cached_property
    def _uniform(self) -> list[bool]:
        return [bool((weights == 1).all()) for weights in self.weights]

    @cached_property
    def energy(self) -> float:
        """The loss of a model that is zero everywhere."""
        row_weights = None if all(self._uniform[: self.split]) else self._row_weights
        return float(self.matrix.column_squares(row_weights) @ self._column_weights)

    def penalised(self, penalties: Sequence[Penalty | None]) -> "Problem":
        """The same data under other penalties, without a second pass for its energy."""
        other = replace(self, penalties=penalties)
        other.__dict__["energy"] = self.energy
        return other

    def on_dates(self, first: int, last: int) -> "Problem":
        """Only the cells that have arrived for a range of dates. The factors keep their shapes."""
        assert isinstance(self.columns, Coordinates)
        assert self.reported is not None
        dates = self.columns.index[0]
        kept = np.flatnonzero((first <= dates) & (dates < last))
        reported = np.zeros_like(self.reported)
        reported[first:last] = self.reported[first:last]
        return replace(
            self,
            matrix=self.matrix.select(kept),
            columns=Coordinates(self.columns.shape, self.columns.index[:, kept]),
            reported=reported,
            impute_unreported=False,
            unknown=None if self.unknown is None else self.unknown.select(kept).compacted(),
        )

    @cached_property
    def _summaries(self) -> dict[int, _Summary]:
        return {}

    def _summary(self, factors: Factors, mode: int) -> _Summary:
        """Made once for each array, so a factor must never be changed in place."""
        factor, summary = factors[mode], self._summaries.get(mode)
        if summary is None or summary.factor is not factor:
            weights, penalty = self.weights[mode], self.penalties[mode]
            weighted = factor if self._uniform[mode] else factor * weights[:, None]
            roughness = np.zeros(factor.shape[1]) if penalty is None else penalty.roughness(factor)
            summary = self._summaries[mode] = _Summary(factor, weighted, factor.T @ weighted, roughness)
        return summary

    def _weighted(self, factors: Factors, mode: int) -> Floats:
        return self._summary(factors, mode).weighted

    def _leading(self, factors: Factors) -> list[Floats]:
        return [self._weighted(factors, mode) for mode in range(self.split)]

    def _trailing(self, factors: Factors) -> list[Floats]:
        return [self._weighted(factors, mode) for mode in range(self.split, len(factors))]

    def impute(self, factors: Factors) -> Imputation:
        if self.unknown is None:
            return Imputation(list(factors))
        partial = np.zeros((len(self.rows), factors[0].shape[1]))
        model = *self.rows.pair(factors[: self.split]), self.columns.product(factors[self.split :])
        cells = self.unknown.impute(*model, self.columns.product(self._trailing(factors)), partial)
        return Imputation(list(factors), cells, partial)

    def row_pass(self, factors: Factors, imputation: Imputation) -> Floats:
        """The first pass over the data. It serves every row mode."""
        partial = self.matrix.multiply(self.columns.product(self._trailing(factors)))
        if imputation.row_partial is not None:
            partial += imputation.row_partial
        return partial

    def column_pass(self, factors: Factors, imputation: Imputation) -> tuple[Floats, Floats]:
        """The second pass: with the imputed cells for every column mode, and without them for the loss."""
        pair = self.rows.pair(self._leading(factors))
        observed = self.matrix.multiply_transposed(*pair)
        if imputation.cells is None:
            return observed, observed
        return observed + imputation.cells.multiply_transposed(*pair), observed

    def _grams(self, left: Factors, right: Factors, mode: int, mask: Bools | None) -> Floats:
        """The weighted products of two models' other factors, over the columns in ``mask``.

        There is one matrix for each row of ``mode`` if the mask depends on it, and otherwise one for all.
        """
        n_modes, rank = len(left), left[0].shape[1]
        plain = n_modes if mask is None else n_modes - 2
        grams = np.ones((1, rank, rank))
        for other in range(plain):
            if other != mode:
                summary = self._summary(right, other)
                grams *= summary.cross(left[other])
        if mask is None:
            return grams
        # Of the two masked modes, the first is summed out unless it is the one to be kept.
        summed, kept = (plain + 1, plain) if mode == plain else (plain, plain + 1)
        by_row = left[summed][:, :, None] * self._weighted(right, summed)[:, None, :]
        masked = ((mask if kept == plain else mask.T) @ by_row.reshape(-1, rank**2)).reshape(-1, rank, rank)
        if kept != mode:
            masked = np.einsum("ir,is,irs->rs", left[kept], self._weighted(right, kept), masked)
        return grams * masked

    def norms(self, factors: Factors) -> Floats:
        """(mode, component): weighted squared norms."""
        return np.array([self._summary(factors, mode).gram.diagonal() for mode in range(len(factors))])

    def _penalty_terms(self, factors: Factors, mode: int) -> tuple[Floats, Floats]:
        """For each component: the ridge that other modes' penalties put on ``mode``, and its own strength.

        The ridge is a sum of products, each with one roughness among the norms, which Horner's rule builds up.
        """
        ridge, strength = np.zeros(factors[0].shape[1]), np.ones(factors[0].shape[1])
        for other in range(len(factors)):
            if other != mode:
                summary = self._summary(factors, other)
                ridge = ridge * summary.gram.diagonal() + strength * summary.roughness
                strength = strength * summary.gram.diagonal()
        return ridge, strength

    def block(self, mode: int, partial: Floats, factors: Factors, imputation: Imputation) -> Block:
        """The quadratic in ``factors[mode]``, from the pass that serves that mode."""
        if mode < self.split:
            target = self.rows.fold(partial, self._leading(factors), mode)
        else:
            target = self.columns.fold(partial, self._trailing(factors), mode - self.split)
        if self.impute_unreported and self.reported is not None:
            # The imputed corner is itself a CP model, so its share follows from rank x rank matrices.
            old = imputation.factors
            cross = self._grams(old, factors, mode, ~self.reported)
            target = target + (old[mode] @ cross[0] if len(cross) == 1 else (old[mode][:, None] @ cross)[:, 0])
        grams = self._grams(factors, factors, mode, None if self.impute_unreported else self.reported)
        ridge, strength = self._penalty_terms(factors, mode)
        return Block(grams + np.diag(ridge), target, self.weights[mode], self.penalties[mode], strength)

    def loss(self, imputation: Imputation, observed: Floats) -> float:
        """The objective at ``imputation.factors``, given the column pass for their leading factors."""
        factors, last = imputation.factors, len(self.shape) - 1
        product = np.vdot(observed, self.columns.product(self._trailing(factors)))
        grams = self._grams(factors, factors, last, self.reported)
        model = float(np.vdot((factors[last][:, None] @ grams)[:, 0], self._weighted(factors, last)))
        if imputation.cells is not None:
            model -= float(imputation.cells.column_squares(self._row_weights) @ self._column_weights)
        (ridge, strength), summary = self._penalty_terms(factors, last), self._summary(factors, last)
        penalty = ridge @ summary.gram.diagonal() + strength @ summary.roughness
        return float(max(self.energy - 2 * product + model, 0.0) + penalty)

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


class Factor(NamedTuple):
    """One mode's factor, with the products that the other modes need of it."""

    values: Floats
    weighted: Floats  # each row times its weight
    gram: Floats
    roughness: Floats  # the penalty on each column
    cross: Floats  # the weighted product with the values from which cells were last imputed


class Iterate(NamedTuple):
    """A model, and what stands in for the tensor that is imputed from it."""

    factors: Sequence[Factor]
    cells: Csf | None = None  # the unknown cells
    row_partial: Floats | None = None  # their share of the next row pass

    @property
    def values(self) -> list[Floats]:
        return [factor.values for factor in self.factors]


def _weighted(factors: Sequence[Factor]) -> list[Floats]:
    return [factor.weighted for factor in factors]


def _penalty_terms(factors: Sequence[Factor], mode: int) -> tuple[Floats, Floats]:
    """For each component: the ridge that other modes' penalties put on ``mode``, and its own strength.

    The ridge is a sum of products, each with one roughness among the norms, which Horner's rule builds up.
    """
    ridge, strength = np.zeros(len(factors[0].gram)), np.ones(len(factors[0].gram))
    for other, factor in enumerate(factors):
        if other != mode:
            ridge = ridge * factor.gram.diagonal() + strength * factor.roughness
            strength = strength * factor.gram.diagonal()
    return ridge, strength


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

    def factor(self, mode: int, values: Floats, imputed_from: Floats | None = None) -> Factor:
        penalty = self.penalties[mode]
        weighted = values if self._uniform[mode] else values * self.weights[mode][:, None]
        roughness = np.zeros(values.shape[1]) if penalty is None else penalty.roughness(values)
        gram = values.T @ weighted
        cross = imputed_from.T @ weighted if self.impute_unreported and imputed_from is not None else gram
        return Factor(values, weighted, gram, roughness, cross)

    def norms(self, factors: Factors) -> Floats:
        """(mode, component): weighted squared norms."""
        return np.array([self.factor(mode, values).gram.diagonal() for mode, values in enumerate(factors)])

    def start(self, factors: Factors) -> Iterate:
        return self.impute([self.factor(mode, values) for mode, values in enumerate(factors)])

    def impute(self, factors: Sequence[Factor]) -> Iterate:
        model = Iterate([factor._replace(cross=factor.gram) for factor in factors])
        if self.unknown is None:
            return model
        values, split = model.values, self.split
        partial = np.zeros((len(self.rows), values[0].shape[1]))
        pieces = *self.rows.pair(values[:split]), self.columns.product(values[split:])
        cells = self.unknown.impute(*pieces, self.columns.product(_weighted(factors[split:])), partial)
        return Iterate(model.factors, cells, partial)

    def row_pass(self, current: Iterate) -> Floats:
        """The first pass over the data. It serves every row mode."""
        partial = self.matrix.multiply(self.columns.product(_weighted(current.factors[self.split :])))
        if current.row_partial is not None:
            partial += current.row_partial
        return partial

    def column_pass(self, factors: Sequence[Factor], current: Iterate) -> tuple[Floats, Floats]:
        """The second pass: with the imputed cells for every column mode, and without them for the loss."""
        pair = self.rows.pair(_weighted(factors[: self.split]))
        observed = self.matrix.multiply_transposed(*pair)
        if current.cells is None:
            return observed, observed
        return observed + current.cells.multiply_transposed(*pair), observed

    def _grams(self, factors: Sequence[Factor], mode: int, mask: Bools | None, old: Factors | None = None) -> Floats:
        """The weighted products of the other factors with themselves, or with ``old`` ones, over a mask's columns.

        There is one matrix for each row of ``mode`` if the mask depends on it, and otherwise one for all.
        """
        rank, plain = len(factors[0].gram), len(factors) if mask is None else len(factors) - 2
        grams = np.ones((1, rank, rank))
        for other in range(plain):
            if other != mode:
                grams *= factors[other].gram if old is None else factors[other].cross
        if mask is None:
            return grams
        # Of the two masked modes, the first is summed out unless it is the one to be kept.
        summed, kept = (plain + 1, plain) if mode == plain else (plain, plain + 1)
        left = old or [factor.values for factor in factors]
        by_row = left[summed][:, :, None] * factors[summed].weighted[:, None, :]
        masked = ((mask if kept == plain else mask.T) @ by_row.reshape(-1, rank**2)).reshape(-1, rank, rank)
        if kept != mode:
            masked = np.einsum("ir,is,irs->rs", left[kept], factors[kept].weighted, masked)
        return grams * masked

    def block(self, mode: int, partial: Floats, factors: Sequence[Factor], current: Iterate) -> Block:
        """The quadratic in ``factors[mode]``, from the pass that serves that mode."""
        if mode < self.split:
            target = self.rows.fold(partial, _weighted(factors[: self.split]), mode)
        else:
            target = self.columns.fold(partial, _weighted(factors[self.split :]), mode - self.split)
        if self.impute_unreported and self.reported is not None:
            # The imputed corner is itself a CP model, so its share follows from rank x rank matrices.
            old = current.values
            cross = self._grams(factors, mode, ~self.reported, old)
            target = target + (old[mode] @ cross[0] if len(cross) == 1 else (old[mode][:, None] @ cross)[:, 0])
        grams = self._grams(factors, mode, None if self.impute_unreported else self.reported)
        ridge, strength = _penalty_terms(factors, mode)
        return Block(grams + np.diag(ridge), target, self.weights[mode], self.penalties[mode], strength)

    def loss(self, current: Iterate, observed: Floats) -> float:
        """The objective at ``current``, given the column pass for its leading factors."""
        factors, mode = current.factors, len(self.shape) - 1
        last, grams = factors[mode], self._grams(factors, mode, self.reported)
        product = np.vdot(observed, self.columns.product(_weighted(factors[self.split :])))
        model = float(np.vdot((last.values[:, None] @ grams)[:, 0], last.weighted))
        if current.cells is not None:
            model -= float(current.cells.column_squares(self._row_weights) @ self._column_weights)
        ridge, strength = _penalty_terms(factors, mode)
        penalty = ridge @ last.gram.diagonal() + strength @ last.roughness
        return float(max(self.energy - 2 * product + model, 0.0) + penalty)

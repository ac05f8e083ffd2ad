"""The objective, and the quadratic subproblem in one factor when the others are fixed.

The loss is the weighted squared error on observed cells, plus penalties. A cell's weight is the product of one weight
for each of its modes. Each component's penalty is multiplied by the squared norms of its other factors, which equals
holding those at unit norm. So a component cannot escape a penalty by moving its scale to another mode, and the
penalty's weight has no units.

A mode's *target* is its MTTKRP: the product of the data with the weighted factors of the other modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Factors, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.solver import passes
from mtc_fast.solver.masks import masked_products
from mtc_fast.solver.passes import Imputed, Slab
from mtc_fast.solver.penalties import Penalty
from mtc_fast.tensors.modes import Coordinates, Modes

#: The date mode of a multi-version tensor, which is (location, feature, date, delay).
DATE = 2


class Quadratic(NamedTuple):
    """The loss as a function of one factor F, up to a constant.

    sum_i weights[i] (F[i] @ grams[i] @ F[i] - 2 F[i] @ target[i]) + sum_r strength[r] penalty(F[:, r])
    """

    grams: Floats  # one Gram matrix for each row of F, or one for all rows
    target: Floats
    weights: Floats
    penalty: Penalty | None
    strength: Floats


class Factor(NamedTuple):
    """One mode's factor, with the products that the other modes need of it."""

    values: Floats
    weighted: Floats  # each row times its weight
    gram: Floats
    roughness: Floats | None  # the penalty on each column
    cross: Floats  # old.T @ weighted, where old is the factor from which cells were last imputed


class Iterate(NamedTuple):
    """A model's factors, with each block's unknown cells as imputed from them."""

    factors: Sequence[Factor]
    imputed: Blocks[Imputed | None] | None = None

    @property
    def values(self) -> list[Floats]:
        return [factor.values for factor in self.factors]


def _weighted(factors: Sequence[Factor]) -> list[Floats]:
    return [factor.weighted for factor in factors]


def _penalty_terms(factors: Sequence[Factor], mode: int, shrinkage: float) -> tuple[Floats, Floats]:
    """Return, by component, the ridge on ``mode`` and the strength of that mode's own penalty.

    The ridge comes from the shrinkage and from the other modes' penalties. It is a sum of products of squared norms,
    each with one norm replaced by that mode's roughness, and is built up by Horner's rule. The strength is the product
    of the other modes' squared norms.
    """
    first, *others = (factor for other, factor in enumerate(factors) if other != mode)
    strength = first.gram.diagonal()
    ridge = 0 * strength if first.roughness is None else first.roughness
    for factor in others:
        norms = factor.gram.diagonal()
        ridge = ridge * norms if factor.roughness is None else ridge * norms + strength * factor.roughness
        strength = strength * norms
    return ridge + shrinkage * strength, strength


@dataclass(frozen=True)
class Problem:
    """A tensor in blocks of its first mode, with the weights and penalties of its fit.

    The tensor is stored as a matrix whose rows are its leading modes and whose columns are the others.

    ``reported`` marks, over the last two modes, the columns that have arrived. The others are either imputed, as in the
    paper, or left out through exact masked Gram matrices. Scattered unknown cells are always imputed.

    ``shrinkage`` is a ridge on each component's squared norm over all cells, observed or not. No step raises the loss,
    so that squared norm cannot exceed the starting loss divided by the shrinkage.
    """

    slabs: Blocks[Slab]
    columns: Modes
    weights: Sequence[Floats]
    penalties: Sequence[Penalty | None]
    reported: Bools | None = None
    impute_unreported: bool = False
    has_unknown: bool = False
    shrinkage: float = 0.0
    precision: type = np.float64  # the float type of the two passes over the data

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(weights.size for weights in self.weights)

    @cached_property
    def split(self) -> int:
        """The number of leading modes, which make up the rows of the stored matrix."""
        return len(self.shape) - len(self.columns.shape)

    @cached_property
    def _column_weights(self) -> Floats:
        return self.columns.product([weights[:, None] for weights in self.weights[self.split :]])[:, 0]

    def _leading(self, by_mode: Sequence[Floats]) -> tuple[Blocks[Array], Sequence[Floats]]:
        """Return the row modes' arrays as a pass takes them: the first cut into blocks, and the others whole."""
        return self.slabs.cut(by_mode[0]), by_mode[1 : self.split]

    @cached_property
    def energy(self) -> float:
        """The loss of a model that is zero everywhere."""
        squares = sum(self.slabs.map(passes.column_squares, *self._leading(self.weights)))
        return float(squares @ self._column_weights)

    def between(self, dates: slice, weights: Sequence[Floats], penalties: Sequence[Penalty | None]) -> "Problem":
        """Return the problem for a range of dates as it stood on the last one, with new weights and penalties."""
        assert isinstance(self.columns, Coordinates)
        assert self.reported is not None
        index = self.columns.index
        shape = (dates.stop - dates.start, self.shape[-1])
        (kept,) = ((index[0] >= dates.start) & (index[0] + index[1] < dates.stop)).nonzero()
        columns = Coordinates(shape, index.take(kept, axis=1) - [[dates.start], [0]])
        reported = self.reported[dates] & (np.add.outer(*map(np.arange, shape)) < shape[0])
        return replace(
            self,
            slabs=self.slabs.view(Slab.select, kept),
            columns=columns,
            reported=reported,
            weights=weights,
            penalties=penalties,
        )

    def on_dates(self, first: int, last: int) -> "Problem":
        """Restrict the problem to the reported cells of a range of dates, keeping the factors' shapes."""
        assert isinstance(self.columns, Coordinates)
        assert self.reported is not None
        dates = self.columns.index[0]
        kept = np.flatnonzero((first <= dates) & (dates < last))
        reported = np.zeros_like(self.reported)
        reported[first:last] = self.reported[first:last]
        columns = Coordinates(self.columns.shape, self.columns.index.take(kept, axis=1))
        slabs = self.slabs.apply(Slab.compacted, kept)
        return replace(self, slabs=slabs, columns=columns, reported=reported, impute_unreported=False)

    def factor(self, mode: int, values: Floats, imputed_from: Floats | None = None) -> Factor:
        """Build a mode's `Factor` from its values, and from those that cells were last imputed from."""
        penalty = self.penalties[mode]
        weighted = values * self.weights[mode][:, None]
        gram = values.T @ weighted
        cross = imputed_from.T @ weighted if self.impute_unreported and imputed_from is not None else gram
        return Factor(values, weighted, gram, penalty.roughness(values) if penalty else None, cross)

    def norms(self, factors: Factors) -> Floats:
        """Return the weighted squared norm of each factor's columns, with shape (mode, component)."""
        return np.array([weights @ values**2 for weights, values in zip(self.weights, factors, strict=True)])

    def start(self, factors: Factors) -> Iterate:
        """Build the first iterate from plain factor matrices."""
        return self.impute([self.factor(mode, values) for mode, values in enumerate(factors)])

    def _imputing(self, factors: Sequence[Factor]) -> tuple[object, ...]:
        values = [factor.values for factor in factors]
        columns = (self.columns.product(each[self.split :]) for each in (values, _weighted(factors)))
        return *self._leading(values), *columns

    def impute(self, factors: Sequence[Factor]) -> Iterate:
        """Return the iterate in which missing cells are imputed from ``factors``."""
        imputed = self.slabs.apply(passes.impute, *self._imputing(factors)) if self.has_unknown else None
        return Iterate([factor._replace(cross=factor.gram) for factor in factors], imputed)

    def _row_arguments(self, current: Iterate) -> tuple[object, ...]:
        weighted = _weighted(current.factors)
        columns = passes.Scaled.of(self.columns.product(weighted[self.split :]), self.precision)
        return current.imputed, *self._leading(weighted), columns

    def row_pass(self, current: Iterate) -> tuple[Blocks[passes.Scaled], Floats]:
        """Take the first pass over the data, and return its product for the row modes and mode 0's target."""
        partials, targets = self.slabs.split(passes.row_pass, *self._row_arguments(current))
        return partials, np.concatenate(targets)

    def first_quadratic(self, values: Factors) -> Quadratic:
        """Return the first mode's quadratic in one map over the blocks, with all other modes fixed."""
        others = replace(self, penalties=[None, *self.penalties[1:]])  # its own roughness plays no part
        factors = [others.factor(mode, each) for mode, each in enumerate(values)]
        current = Iterate(
            factors, self.slabs.view(passes.impute, *self._imputing(factors)) if self.has_unknown else None
        )
        target = np.concatenate(self.slabs.map(passes.first_target, *self._row_arguments(current)))
        return self.quadratic(0, target, factors, current)

    def row_target(self, mode: int, partials: Blocks[passes.Scaled], factors: Sequence[Factor]) -> Floats:
        """Return a row mode's target from the product of the first pass."""
        return reduce(np.add, self.slabs.map(passes.fold, partials, *self._leading(_weighted(factors)), mode))

    def column_pass(self, factors: Sequence[Factor], current: Iterate) -> tuple[Floats, Floats]:
        """Take the second pass over the data, and return its product with and without the imputed cells.

        The first serves every column mode, and the second serves the loss.
        """
        parts = self.slabs.map(passes.column_pass, current.imputed, *self._leading(_weighted(factors)), self.precision)
        observed, imputed = (reduce(np.add, each) for each in zip(*parts, strict=True))
        return observed + imputed if self.has_unknown else observed, observed

    def column_target(self, mode: int, partial: Floats, factors: Sequence[Factor]) -> Floats:
        """Return a column mode's target from the product of the second pass."""
        return self.columns.fold(partial, _weighted(factors[self.split :]), mode - self.split)

    def _grams(self, factors: Sequence[Factor], mode: int, mask: Bools | None, old: Factors | None = None) -> Floats:
        """Return the weighted Gram matrices of the modes other than ``mode``, over the columns of a mask.

        With ``old``, they are the cross products of those factors with the current ones. There is one matrix for each
        row of ``mode`` if the mask depends on it, and otherwise one for all.
        """
        plain = len(factors) if mask is None else len(factors) - 2
        gram = np.ones_like(factors[0].gram)
        for other in range(plain):
            if other != mode:
                gram = gram * (factors[other].gram if old is None else factors[other].cross)
        if mask is None:
            return gram[None]
        # Of the two masked modes, the first is summed out unless it is the one to be kept.
        summed, kept = (plain + 1, plain) if mode == plain else (plain, plain + 1)
        left = old or [factor.values for factor in factors]
        by_row = masked_products(left[summed], factors[summed].weighted, mask if kept == plain else mask.T)
        by_row *= gram
        return by_row if kept == mode else np.einsum("irs,ir,is->rs", by_row, left[kept], factors[kept].weighted)[None]

    def quadratic(self, mode: int, target: Floats, factors: Sequence[Factor], current: Iterate) -> Quadratic:
        """Return the loss as a quadratic in ``factors[mode]``, given that mode's target."""
        if self.impute_unreported and self.reported is not None:
            # The imputed columns are a CP model too, so their part of the target follows from rank x rank matrices.
            old = current.values
            cross = self._grams(factors, mode, ~self.reported, old)
            target = target + (old[mode] @ cross[0] if len(cross) == 1 else (old[mode][:, None] @ cross)[:, 0])
        grams = self._grams(factors, mode, None if self.impute_unreported else self.reported)
        ridge, strength = _penalty_terms(factors, mode, self.shrinkage)
        penalty = self.penalties[mode]
        grams.reshape(len(grams), -1)[:, :: ridge.size + 1] += ridge
        return Quadratic(grams, target, self.weights[mode], penalty, strength)

    def loss(self, current: Iterate, observed: Floats) -> float:
        """Return the objective at ``current``, given the column pass over the observed cells for its factors."""
        factors = current.factors
        mode = len(self.shape) - 1
        last = factors[mode]
        grams = self._grams(factors, mode, self.reported)
        product = np.vdot(observed, self.columns.product(_weighted(factors[self.split :])))
        model = float(np.vdot((last.values[:, None] @ grams)[:, 0], last.weighted))
        if current.imputed is not None:
            squares = self.slabs.map(passes.imputed_squares, current.imputed, *self._leading(self.weights))
            model -= float(np.sum(sum(squares) * self._column_weights))
        ridge, strength = _penalty_terms(factors, mode, self.shrinkage)
        penalty = ridge @ last.gram.diagonal() + (0.0 if last.roughness is None else strength @ last.roughness)
        return float(max(self.energy - 2 * product + model, 0.0) + penalty)

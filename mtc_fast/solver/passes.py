"""The passes over one block of the data. Each takes the block's rows of the first factor, and the others whole."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Factors, Floats, Ints
from mtc_fast.tensors.csf import Csf
from mtc_fast.tensors.matrix import Matrix
from mtc_fast.tensors.modes import Modes


class Slab(NamedTuple):
    """A run of the first mode, stored with zeros in its unobserved cells."""

    matrix: Matrix
    rows: Modes
    unknown: Csf | None = None

    def select(self, columns: Ints) -> "Slab":
        return Slab(self.matrix.select(columns), self.rows, self.unknown and self.unknown.select(columns).compacted())

    def squares(self, stored: Matrix | Csf, first: Floats, others: Factors) -> Floats:
        """Each column's sum of squares, given each row mode's weights."""
        return stored.column_squares(self.rows.product([weights[:, None] for weights in (first, *others)])[:, 0])


class Imputed(NamedTuple):
    cells: list[Csf]  # the unknown ones, by each model
    partial: Floats  # their share of the next row pass


class Scaled(NamedTuple):
    """A factor in the precision of a pass. In float32 each column is brought near 1, so that none can overflow."""

    values: Array
    scales: Floats | None

    @classmethod
    def of(cls, factor: Floats, precision: type) -> "Scaled":
        if precision is np.float64:
            return cls(factor, None)
        scales = np.ldexp(1.0, np.frexp(np.ones(len(factor)) @ factor)[1].clip(min=-1000))  # no entry is negative
        return cls((factor * (1 / scales)).astype(precision), scales)

    def restored(self, product: Floats) -> Floats:
        return product if self.scales is None else np.multiply(product, self.scales, out=product)


def column_squares(slab: Slab, first: Floats, others: Factors) -> Floats:
    uniform = all((weights == 1).all() for weights in (first, *others))
    return slab.matrix.column_squares() if uniform else slab.squares(slab.matrix, first, others)


def impute(
    slab: Slab, first: Floats, others: Factors, columns: Floats, weighted: Floats, n_models: int
) -> Imputed | None:
    """``columns`` is the product of the column modes' factors, and ``weighted`` that of their weighted ones."""
    if slab.unknown is None:
        return None
    pieces = [np.split(each, n_models, axis=1) for each in (*slab.rows.pair([first, *others]), columns, weighted)]
    partials = np.zeros((n_models, len(slab.rows), first.shape[1] // n_models))
    cells = [slab.unknown.impute(*model) for model in zip(*pieces, partials, strict=True)]
    return Imputed(cells, np.hstack(partials))


def imputed_squares(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors) -> Floats | float:
    return sum((slab.squares(cells, first, others) for cells in imputed.cells), 0.0) if imputed else 0.0


def row_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled
) -> tuple[Floats, Floats]:
    """The product that serves every row mode, and the first mode's target from it."""
    partial = columns.restored(slab.matrix.multiply(columns.values))
    if imputed:
        partial += imputed.partial
    return partial, fold(slab, partial, first, others, 0)


def first_target(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled) -> Floats:
    return row_pass(slab, imputed, first, others, columns)[1]


def fold(slab: Slab, partial: Floats, first: Floats, others: Factors, mode: int) -> Floats:
    return slab.rows.fold(partial, [first, *others], mode)


def column_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, precision: type
) -> tuple[Floats, Floats | float]:
    """The product that serves every column mode: of the observed cells, and of the imputed ones."""
    outer, inner = slab.rows.pair([first, *others])
    left, right = Scaled.of(outer, precision), Scaled.of(inner, precision)
    observed = left.restored(right.restored(slab.matrix.multiply_transposed(left.values, right.values)))
    if not imputed:
        return observed, 0.0
    models = zip(imputed.cells, *(np.split(each, len(imputed.cells), axis=1) for each in (outer, inner)), strict=True)
    return observed, np.hstack([cells.multiply_transposed(*pair) for cells, *pair in models])

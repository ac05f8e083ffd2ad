"""The passes over one block of the data. Each takes the block's rows of the first factor, and the others whole."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Factors, Floats, Ints
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.tensors.modes import Modes


class Slab(NamedTuple):
    """A run of the first mode, stored with zeros in its unobserved cells."""

    matrix: Matrix
    rows: Modes
    unknown: SparseRows | None = None

    def select(self, columns: Ints) -> "Slab":
        return Slab(self.matrix.select(columns), self.rows, self.unknown and self.unknown.select(columns))

    def compacted(self, columns: Ints) -> "Slab":
        """A selection that leaves out most unknown cells, and so is worth copying."""
        chosen = self.select(columns)
        return chosen._replace(unknown=chosen.unknown and chosen.unknown.compacted())

    def squares(self, stored: Matrix | SparseRows, first: Floats, others: Factors) -> Floats:
        """Each column's sum of squares, given each row mode's weights."""
        return stored.column_squares(self.rows.product([weights[:, None] for weights in (first, *others)])[:, 0])


class Imputed(NamedTuple):
    cells: SparseRows  # the unknown ones
    partial: Floats  # their share of the next row pass


class Scaled(NamedTuple):
    """A factor, or its product, in the precision of a pass. Float32 columns are brought near 1, lest they overflow."""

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


def impute(slab: Slab, first: Floats, others: Factors, columns: Floats, weighted: Floats) -> Imputed | None:
    """``columns`` is the product of the column modes' factors, and ``weighted`` that of their weighted ones."""
    if slab.unknown is None:
        return None
    partial = np.zeros((len(slab.rows), first.shape[1]))
    return Imputed(slab.unknown.impute(*slab.rows.pair([first, *others]), columns, weighted, partial), partial)


def imputed_squares(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors) -> Floats | float:
    return slab.squares(imputed.cells, first, others) if imputed else 0.0


def row_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled
) -> tuple[Scaled, Floats]:
    """The product that serves every row mode, and the first mode's target from it."""
    partial = columns._replace(values=slab.matrix.multiply(columns.values))
    if imputed:
        partial.values[:] += imputed.partial if columns.scales is None else imputed.partial / columns.scales
    return partial, fold(slab, partial, first, others, 0)


def first_target(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled) -> Floats:
    return row_pass(slab, imputed, first, others, columns)[1]


def fold(slab: Slab, partial: Scaled, first: Floats, others: Factors, mode: int) -> Floats:
    return partial.restored(slab.rows.fold(partial.values, [first, *others], mode))


def column_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, precision: type
) -> tuple[Floats, Floats | float]:
    """The product that serves every column mode: of the observed cells, and of the imputed ones."""
    outer, inner = slab.rows.pair([first, *others])
    left = Scaled.of(outer, precision)
    right = Scaled.of(inner, precision)
    observed = left.restored(right.restored(slab.matrix.multiply_transposed(left.values, right.values)))
    return observed, imputed.cells.multiply_transposed(outer, inner) if imputed else 0.0

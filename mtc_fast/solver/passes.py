"""The passes over one block of the data.

Each takes the block's own rows of the first factor as ``first``, and the other row modes' whole factors as ``others``.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Factors, Floats, Ints
from mtc_fast.counts.store.matrix import Matrix
from mtc_fast.counts.store.rows import SparseRows
from mtc_fast.tensors.modes import Modes


class Slab(NamedTuple):
    """One block of the tensor along its first mode, stored as a matrix with zeros in its unobserved cells."""

    matrix: Matrix
    rows: Modes
    unknown: SparseRows | None = None

    def select(self, columns: Ints) -> "Slab":
        """Return the slab with only some of its columns."""
        return Slab(self.matrix.select(columns), self.rows, self.unknown and self.unknown.select(columns))

    def compacted(self, columns: Ints) -> "Slab":
        """Select some columns and copy their unknown cells, which pays if most unknown cells are left out."""
        chosen = self.select(columns)
        return chosen._replace(unknown=chosen.unknown and chosen.unknown.compacted())

    def squares(self, stored: Matrix | SparseRows, first: Floats, others: Factors) -> Floats:
        """Return each column's weighted sum of squares, given the weights of each row mode."""
        return stored.column_squares(self.rows.product([weights[:, None] for weights in (first, *others)])[:, 0])


class Imputed(NamedTuple):
    """A block's unknown cells, filled in from the model."""

    cells: SparseRows  # the imputed values
    partial: Floats  # their contribution to the next row pass


class Scaled(NamedTuple):
    """A factor, or its product with the data, in the precision of a pass.

    Float32 columns are scaled to about 1 by powers of two, so that they cannot overflow.
    """

    values: Array
    scales: Floats | None

    @classmethod
    def of(cls, factor: Floats, precision: type) -> "Scaled":
        if precision is np.float64:
            return cls(factor, None)
        scales = np.ldexp(1.0, np.frexp(np.ones(len(factor)) @ factor)[1].clip(min=-1000))  # no entry is negative
        return cls((factor * (1 / scales)).astype(precision), scales)

    def restored(self, product: Floats) -> Floats:
        """Undo the column scaling in a product, in place."""
        return product if self.scales is None else np.multiply(product, self.scales, out=product)


def column_squares(slab: Slab, first: Floats, others: Factors) -> Floats:
    """Return the weighted sum of the squared observed cells in each column."""
    uniform = all((weights == 1).all() for weights in (first, *others))
    return slab.matrix.column_squares() if uniform else slab.squares(slab.matrix, first, others)


def impute(slab: Slab, first: Floats, others: Factors, columns: Floats, weighted: Floats) -> Imputed | None:
    """Fill a block's unknown cells from the model, or return None if it has none.

    ``columns`` is the Khatri-Rao product of the column modes' factors, and ``weighted`` that of their weighted factors.
    """
    if slab.unknown is None:
        return None
    partial = np.zeros((len(slab.rows), first.shape[1]))
    return Imputed(slab.unknown.impute(*slab.rows.pair([first, *others]), columns, weighted, partial), partial)


def imputed_squares(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors) -> Floats | float:
    """Return the weighted sum of the squared imputed cells in each column."""
    return slab.squares(imputed.cells, first, others) if imputed else 0.0


def row_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled
) -> tuple[Scaled, Floats]:
    """Multiply a block by the column factors, and return that product and the first mode's target.

    The product serves every row mode.
    """
    partial = columns._replace(values=slab.matrix.multiply(columns.values))
    if imputed:
        partial.values[:] += imputed.partial if columns.scales is None else imputed.partial / columns.scales
    return partial, fold(slab, partial, first, others, 0)


def first_target(slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, columns: Scaled) -> Floats:
    """Return only the first mode's target from a row pass."""
    return row_pass(slab, imputed, first, others, columns)[1]


def fold(slab: Slab, partial: Scaled, first: Floats, others: Factors, mode: int) -> Floats:
    """Return a block's part of a row mode's target, from the product of its row pass."""
    return partial.restored(slab.rows.fold(partial.values, [first, *others], mode))


def column_pass(
    slab: Slab, imputed: Imputed | None, first: Floats, others: Factors, precision: type
) -> tuple[Floats, Floats | float]:
    """Multiply a block's transpose by the row factors, for its observed cells and for its imputed ones.

    The sum of the two products serves every column mode.
    """
    outer, inner = slab.rows.pair([first, *others])
    left = Scaled.of(outer, precision)
    right = Scaled.of(inner, precision)
    observed = left.restored(right.restored(slab.matrix.multiply_transposed(left.values, right.values)))
    return observed, imputed.cells.multiply_transposed(outer, inner) if imputed else 0.0

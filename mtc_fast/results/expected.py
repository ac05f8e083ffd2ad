"""Nowcasts, draws and outstanding totals from what a method expects, with their signs and labels."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from operator import length_hint
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.limits import check_memory
from mtc_fast.counts.pooling import chosen_locations
from mtc_fast.development.ratios import Averaging
from mtc_fast.errors import InputError
from mtc_fast.fits.fitted import Fitted
from mtc_fast.fits.method import Sample
from mtc_fast.limits import MOST_QUANTILES, check_at_most
from mtc_fast.results.groups import Groups, GroupTail
from mtc_fast.results.hubverse import period_ends
from mtc_fast.results.notes import interval_note
from mtc_fast.results.nowcast import Nowcast, key_columns, lazy_nowcast, nowcast_table
from mtc_fast.results.selection import labels_of, rate_factors
from mtc_fast.screening.earlier import Earlier
from mtc_fast.screening.signs import signs_of, times_signs
from mtc_fast.uncertainty.aggregate import Aggregate, aggregates
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows
from mtc_fast.uncertainty.calibration import sampled_history
from mtc_fast.uncertainty.mack import Mack
from mtc_fast.uncertainty.past import History
from mtc_fast.uncertainty.spread import DRAW_LEVELS, Spread

if TYPE_CHECKING:
    import polars as pl


def _rounded(quantile_level: Real) -> float:
    """Round a quantile level to 12 significant digits, so that 1 - 0.975 names a column q0.025."""
    return float(f"{float(quantile_level):.12g}")


def checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    """Check a user's quantile levels, and return them rounded, sorted and without repeats."""
    check_at_most("The number of quantiles", length_hint(quantiles), MOST_QUANTILES)
    given = [] if quantiles is None else np.asarray(quantiles, object).ravel().tolist()
    if not all(isinstance(quantile_level, Real) and 0 < _rounded(quantile_level) < 1 for quantile_level in given):
        raise InputError(f"Quantiles must lie between 0 and 1, as in [0.025, 0.5, 0.975], not {quantiles!r}.")
    return tuple(sorted(set(map(_rounded, given))))


def _sign_normalised(aggregate: Aggregate, known_signs: Floats | None, usual: float) -> tuple[Aggregate, Floats]:
    """Multiply each group by its sign, so that errors have the same sense in all, and return the signs too.

    ``known_signs`` come from the screening, which has them only for single series.
    """
    signs = signs_of(aggregate.counts.totals, usual) if known_signs is None else known_signs.ravel()
    record = times_signs(list(aggregate.record), signs)
    return aggregate._replace(
        counts=aggregate.counts.times(signs), record=record, filled=times_signs(aggregate.filled, signs)
    ), signs


def of_groups(averaging: Averaging, aggregation: Aggregation) -> Averaging:
    """Return the judgment on the ratios of an aggregation's groups."""
    return averaging if "feature" in aggregation.by else averaging.shared_by(aggregation.features)


def _with_averaging(aggregate: Aggregate, averaging: Averaging) -> Aggregate:
    return aggregate._replace(averaging=averaging)


def _leaning_on_level(aggregate: Aggregate) -> Aggregate:
    return aggregate._replace(leans_on_level=True)


def _with_variances(aggregate: Aggregate, by_location: Floats) -> Aggregate:
    variances = scipy.sparse.csr_array(by_location.reshape(-1, by_location.shape[-1]).T)
    return aggregate._replace(variances=variances if aggregate.variances is None else variances + aggregate.variances)


def _draws(aggregate: Aggregate, span: slice, spread: Spread, n_draws: int, seed: int) -> Floats:
    return spread.draws(aggregate, span.start, n_draws, seed, np.arange(aggregate.counts.max_delay))[..., ::-1]


def _with_sign(counts: Counts, signs: Floats) -> Counts:
    return counts.times(signs.ravel())


@dataclass(frozen=True)
class Expected:
    """A fitted method's counts and what it expects of them, with the series' original signs."""

    fitted: Fitted[Any]
    counts: BlockedCounts
    to_come: Blocks[Array]
    filled: Blocks[Sparse | None] | None
    n_jobs: int | None
    earlier: Earlier | None = None  # the part of ``counts`` that was never reported, but estimated

    @classmethod
    def of(cls, fitted: Fitted[Any], n_jobs: int | None) -> "Expected":
        counts = fitted.screened.counts
        to_come = fitted.to_come
        filled = fitted.method.in_gaps(fitted.state, counts) if counts.has_gaps else None
        if (fitted.screened.events.signs < 0).any():
            signs = counts.stored.cut(fitted.screened.events.signs)
            counts = BlockedCounts.of(counts.apply(_with_sign, signs))
            to_come = to_come.apply(times_signs, signs)
            filled = filled and filled.apply(times_signs, signs)
        return cls(fitted, counts, to_come, filled, n_jobs, fitted.screened.earlier)

    @property
    def _signs(self) -> Floats:
        return self.fitted.screened.events.signs

    def signed(self, amounts: Blocks[Any]) -> Blocks[Any]:
        """Give a method's amounts (any, series) the original signs of their series."""
        return amounts.apply(times_signs, self.counts.stored.cut(self._signs))

    @cached_property
    def record(self) -> Blocks[list[Array]]:
        """The amounts expected to come at each origin, newest first. The first use may replay the past origins."""
        return self.signed(self.fitted.record)

    @cached_property
    def _timely(self) -> BlockedCounts:
        """The counts against which past origins are scored, with their signs."""
        if not self.counts.has_gaps:
            return self.counts
        return BlockedCounts.of(self.fitted.timely.apply(_with_sign, self.counts.stored.cut(self._signs)))

    @property
    def since_first_release(self) -> "Expected":
        """The same, with what came before the first release counted as reported. The rest is then outstanding."""
        return self if self.earlier is None else replace(self, earlier=None)

    def _by_group(self, by_series: Floats, aggregation: Aggregation) -> Floats:
        """Sum values (date, series) over all groups, as (location, feature, date)."""
        return aggregation.groups(by_series).T.reshape(*aggregation.shape(self.counts.n_locations), -1)

    def _sign_normalised(
        self, sums: Blocks[Aggregate], aggregation: Aggregation, signs: Floats
    ) -> tuple[Blocks[Aggregate], Floats | None]:
        """Sign-normalise the groups, and return their signs too, or None if no series is negative.

        ``signs`` are those of the series that the groups sum.
        """
        if (self._signs > 0).all():
            return sums, None
        known_signs = sums.cut(signs) if aggregation.keeps_series else None
        normalised, by_block = sums.split(_sign_normalised, known_signs, -1.0 if self._signs.mean() < 0 else 1.0)
        return normalised, np.concatenate(by_block)

    def _history_of(self, sample: Sample, aggregation: Aggregation) -> History:
        """Return the history of a sample's groups, for an aggregation that keeps the locations."""
        counts = BlockedCounts.whole(chosen_locations(self._timely, sample.locations))
        signs = self._signs[sample.locations]
        record = counts.stored.placed([times_signs(sample.record, signs)])
        sums = aggregates(counts, record, None, None, aggregation.of_all_groups(), self.fitted.screened.is_whole)
        (normalised,), _ = self._sign_normalised(sums, aggregation, signs)
        return History.of(normalised, aggregation.window)

    def _scored(self, aggregation: Aggregation, needs_record: bool) -> tuple[Blocks[Aggregate], Floats | None]:
        """Return the sign-normalised groups with all that their errors depend on, and their signs as above."""
        fitted = self.fitted
        record = self.record if fitted.can_replay and needs_record else self.to_come.zipped()
        scored = self._timely if fitted.can_replay else self.counts
        sums = aggregates(scored, record, self.filled, fitted.overdue, aggregation, fitted.screened.is_whole)
        if self.earlier is not None:
            sums = sums.apply(_with_variances, sums.cut(self._by_group(self.earlier.variances.toarray(), aggregation)))
        sums, signs = self._sign_normalised(sums, aggregation, self._signs)
        if fitted.method.leans_on_level:
            sums = sums.apply(_leaning_on_level)
        if averaging := fitted.method.without_excluded(self.counts, fitted.context):
            sums = sums.apply(_with_averaging, of_groups(averaging, aggregation))
        return sums, signs

    def _sample_for(self, aggregation: Aggregation) -> Sample | None:
        """Return the sample of locations that can stand for all groups, if the method has replayed only such a one."""
        return self.fitted.past.sample if self.fitted.can_replay and aggregation.keeps_locations else None

    def _spread(self, aggregation: Aggregation, levels: Sequence[float], sums: Blocks[Aggregate] | None) -> Spread:
        """Fit the error model of an aggregation. ``sums`` are its `_scored` groups, if those are at hand.

        A feature that is selected alone has the model that it has beside the others.
        """
        counts = self.counts
        if (feature := aggregation.lone_feature) is not None:
            return self._spread(aggregation.by_feature(), levels, None).of_feature(feature)
        groups = Shaped(*aggregation.shape(counts.n_locations), counts.n_dates, counts.n_delays)
        history = None
        if (sample := self._sample_for(aggregation)) is not None:
            history = self._history_of(sample, aggregation)
        elif self.fitted.can_replay:
            sums = sums or self._scored(aggregation, needs_record=True)[0]
            history = sampled_history(sums, groups.n_series, aggregation.window)
        return Spread.fitted(history, groups, aggregation.window, np.array(levels), groups.n_series < counts.n_series)

    def at(self, aggregation: Aggregation, levels: Sequence[float] = (), joint: bool = False) -> Groups:
        """Sum the series into the groups of an aggregation.

        With quantile ``levels`` an error model is fitted too. With ``joint`` it can also give draws.
        """
        counts = self.counts
        shape = aggregation.shape(counts.n_locations)
        factors = rate_factors(self.fitted.labelled, aggregation)
        earlier = None
        if self.earlier is not None:
            earlier = aggregation.shown(
                self._by_group(self.earlier.amounts.toarray() * self._signs.ravel(), aggregation)
            )
        if not levels:
            is_whole = self.fitted.screened.is_whole
            sums = aggregates(counts, self.to_come.zipped(), self.filled, None, aggregation, is_whole)
            return Groups(aggregation, shape, sums, None, None, self.n_jobs, factors, earlier)

        check_memory(len(levels) * math.prod(shape) * counts.max_delay, "quantiles")
        sums, signs = self._scored(aggregation, needs_record=joint or self._sample_for(aggregation) is None)
        if signs is not None:
            signs = aggregation.shown(signs.reshape(*shape, 1))
            if not joint:
                levels = checked_quantiles([*levels, *(1 - np.array(levels))])
        spread = self._spread(aggregation, levels, sums)
        return Groups(aggregation, shape, sums, signs, spread, self.n_jobs, factors, earlier)

    def summed(self, aggregation: Aggregation, values: Blocks[Floats]) -> Floats:
        """Sum the blocks' values (any, series) over each selected group. The result is (location, feature, any)."""
        return aggregation.shown(self._by_group(np.hstack(list(values)), aggregation))

    def table(self, aggregation: Aggregation, columns: Mapping[str, Array], **inner: Array) -> "pl.DataFrame":
        """Build a labelled table from ``columns``, which are arrays (location, feature, row). NaN becomes null.

        ``inner`` holds the columns that are the same for every group.
        """
        import polars as pl

        *shape, n_each = next(iter(columns.values())).shape
        keys = key_columns(**labels_of(self.fitted.labelled, aggregation), by=aggregation.keys, n_each=n_each)
        shared = {name: pl.Series(np.tile(values, math.prod(shape))) for name, values in inner.items()}
        return pl.DataFrame(
            keys | shared | {name: pl.Series(each.ravel(), nan_to_null=True) for name, each in columns.items()}
        )

    def added_by_tail(self, tail: Floats) -> Blocks[Floats]:
        """Return what the features' tail factors add to the final totals (date, series)."""
        fitted = self.fitted
        added = fitted.method.added_by_tail(fitted.state, fitted.screened.counts, fitted.context, tail)
        return self.signed(fitted.without_vacant(added))

    def tail_of(self, aggregation: Aggregation, tail: Floats, window: int, n_dates: int) -> GroupTail | None:
        """Return the groups' tail in the last window sums, or None if every factor is 1."""
        if (tail == 1).all():
            return None
        by_date = self.summed(aggregation, self.added_by_tail(tail))
        added = date_windows(by_date[..., None], window)[..., -n_dates:, 0]
        if "feature" in aggregation.by or (tail == tail[0]).all():
            n_locations, n_features = aggregation.shape(self.counts.n_locations)
            factors = aggregation.shown(np.broadcast_to(tail[:n_features, None], (n_locations, n_features, n_dates)))
        else:
            estimate = self.at(aggregation._replace(per=None)).stacked(n_dates, window, ())[1]
            growth = np.divide(added, estimate, out=np.zeros_like(added), where=np.abs(estimate) > 0)
            summed = tail if aggregation.features is None else tail[aggregation.features]
            factors = (1 + growth).clip(summed.min(), summed.max())
        return GroupTail(added, factors)

    def with_tail(self, groups: Groups, n_dates: int, window: int, levels: Sequence[float], tail: Floats) -> Floats:
        """Stack the groups' last totals as `Groups.stacked` does, with each feature's tail factor applied."""
        return groups.stacked(n_dates, window, levels, self.tail_of(groups.aggregation, tail, window, n_dates))

    def nowcast(self, levels: tuple[float, ...], aggregation: Aggregation, tail: Floats) -> Nowcast:
        """Return the groups' nowcast at the given quantile levels, with each feature's tail factor applied."""
        groups = self.at(aggregation, levels)
        labelled = self.fitted.labelled
        build: Callable[[], Floats] = partial(groups.stacked, self.counts.n_dates, aggregation.window, levels)
        if (tail == 1).all():
            incomplete = groups.stacked(self.counts.max_delay, aggregation.window, levels)
        else:
            incomplete = self.with_tail(groups, self.counts.n_dates, aggregation.window, levels, tail)
            build = incomplete.copy
        return lazy_nowcast(
            incomplete,
            build,
            levels,
            **labels_of(labelled, aggregation),
            dates=labelled.dates,
            step=labelled.timeline.step,
            by=aggregation.keys,
            window=aggregation.window,
            max_delay=self.counts.max_delay,
            notes=(interval_note(self.fitted),) if levels else (),
            _period_ends=period_ends(labelled),
            _n_incomplete=incomplete.shape[-1],
        )

    def nowcast_parts(
        self, levels: tuple[float, ...], aggregation: Aggregation, tail: Floats
    ) -> "Iterator[pl.DataFrame]":
        """Return the table of `nowcast` in parts, each worked out when it is asked for. Any refusal comes at once."""
        groups = self.at(aggregation, levels)
        labelled = self.fitted.labelled
        locations, features = labels_of(labelled, aggregation).values()
        n_dates = self.counts.max_delay if (tail == 1).all() else self.counts.n_dates
        of_groups = self.tail_of(aggregation, tail, aggregation.window, n_dates)
        dates = labelled.dates[aggregation.window - 1 :][-n_dates:]

        def table(shown: slice, part: Groups) -> "pl.DataFrame":
            own_tail = of_groups and GroupTail(of_groups.added[shown], of_groups.factors[shown])
            reported, estimate, *quantiles = part.stacked(n_dates, aggregation.window, levels, own_tail)
            by_level = dict(zip(levels, quantiles, strict=True))
            return nowcast_table(locations[shown], features, aggregation.keys, dates, (reported, estimate, by_level))

        return itertools.starmap(table, groups.in_parts())

    def whole_columns(self, levels: tuple[float, ...], aggregation: Aggregation, tail: Floats) -> list[str]:
        """Name the columns of a nowcast's table that are sure to hold only whole numbers."""
        is_whole = self.fitted.screened.is_whole
        if aggregation.features is not None:
            is_whole = is_whole[aggregation.features]
        if not is_whole.all() or aggregation.per is not None or self.earlier is not None:
            return []
        return ["reported", *(f"q{level}" for level in levels if (tail == 1).all())]

    def drawable(self, aggregation: Aggregation) -> Groups:
        """Return the groups with an error model from which joint draws can be made."""
        groups = self.at(aggregation, DRAW_LEVELS, joint=True)
        assert groups.spread is not None
        if not isinstance(groups.spread.errors, Mack):
            return groups
        total = self.at(aggregation.over_all()._replace(per=None))
        return groups._replace(spread=groups.spread.tied_to(total.aggregates, groups.aggregates))

    def sample(self, n_draws: int, aggregation: Aggregation, seed: int) -> Floats:
        """Draw the final totals (draw, location, feature, date) of the incomplete dates jointly."""
        check_memory(n_draws * math.prod(aggregation.shape(self.counts.n_locations)) * self.counts.max_delay, "draws")
        groups = self.drawable(aggregation)
        return groups.as_asked(groups.gathered(_draws, groups.aggregates.spans, groups.spread, n_draws, seed))

    def outstanding(self, levels: tuple[float, ...], aggregation: Aggregation, tail: Floats) -> "pl.DataFrame":
        """Tabulate each group's reported, estimated and outstanding total, with quantiles of the last."""
        of_all_dates = aggregation._replace(window=self.counts.max_delay)
        groups = self.since_first_release.at(of_all_dates, levels)
        come, estimate, *quantiles = self.with_tail(groups, 1, self.counts.n_dates, levels, tail)
        reported = come if self.earlier is None else self.at(of_all_dates).stacked(1, self.counts.n_dates, ())[0]
        columns = {"reported": reported, "estimate": estimate, "outstanding": estimate - come}
        return self.table(
            aggregation, columns | {f"q{q}": each - come for q, each in zip(levels, quantiles, strict=True)}
        )

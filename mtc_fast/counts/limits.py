"""Sizes that are refused before they cost memory."""

from mtc_fast.errors import InputError

MAX_SERIES = 5_000_000
MAX_DATES = 50_000
MAX_TOTALS = 250_000_000  # series × dates
MAX_COLUMNS = 20_000_000  # dates × delays


def check_size(n_series: int, n_dates: int, n_delays: int) -> None:
    if n_dates > MAX_DATES or n_dates * n_delays > MAX_COLUMNS:
        raise InputError(
            f"{n_dates:,} dates with {n_delays:,} delays are past the limit. Look for a mistyped year, start later "
            "with --since, or choose a longer --step or a shorter --max-delay."
        )
    if n_series > MAX_SERIES or n_series * n_dates > MAX_TOTALS:
        raise InputError(
            f"{n_series:,} pairs of location and feature, over {n_dates:,} dates, are past the limit. "
            "Check that neither --location nor --feature is a column of IDs, or split the table."
        )


def check_history(n_dates: int, max_delay: int) -> None:
    if max_delay < 1:
        raise InputError("With a single delay nothing arrives late. Give at least two: max_delay 1 or more.")
    if max_delay >= n_dates:
        raise InputError(
            f"max_delay is {max_delay}, but the history has only {n_dates} dates, so none is complete. "
            f"Lower max_delay to {n_dates - 1} or less, or supply more history."
        )

"""The result of a backtest."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """The scores of a backtest, as polars frames. Each is taken at one origin, and then averaged over the origins.

    ``rmse``, ``mae`` and ``r2`` score the estimate. ``mae_median``, ``wis``, ``coverage_50`` and ``coverage_95``
    score the quantiles, and are null if any origin had too little history for them.

    Attributes
    ----------
    overall : polars.DataFrame
        A row for each method, with the median ``seconds`` for a fit and its nowcast.
    by_horizon : polars.DataFrame
        A row for each method and horizon, which is the number of steps by which a date lies before the origin.
    by_origin : polars.DataFrame
        A row for each method and origin.
    forecasts : polars.DataFrame or None
        The scores of forecasts, if they were asked for. There is a row for each method and horizon, which here counts
        the steps ahead. The baseline "flat" carries forward the latest level of the first model's nowcast.

    Examples
    --------
    >>> import mtc_fast as mtc
    >>> reports = mtc.datasets.simulate_claims((5, 2, 30, 4)).reports
    >>> mtc.backtest(reports, {"naive": mtc.Naive()}, origins=2).by_horizon["horizon"].to_list()
    [0, 1, 2]
    """

    overall: "pl.DataFrame"
    by_horizon: "pl.DataFrame"
    by_origin: "pl.DataFrame"
    forecasts: "pl.DataFrame | None" = None

    def __repr__(self) -> str:
        ahead = "" if self.forecasts is None else f"\nForecasts\n{self.forecasts}"
        return f"Backtest of {self.by_origin['origin'].n_unique()} origins\n{self.overall}{ahead}"

"""The page of a backtest."""

from collections.abc import Sequence
from typing import Any

from mtc_fast.outputs.page import captions
from mtc_fast.outputs.page.numbers import number
from mtc_fast.outputs.page.parts import as_html, figure, page, table
from mtc_fast.plots.axes import tidy
from mtc_fast.reports import Reports, unwrap
from mtc_fast.results.scores import Backtest
from mtc_fast.uncertainty.aggregation import Aggregation


def backtest_page(
    result: Backtest, reports: Reports, scored: Aggregation, source: str, notes: Sequence[str], title: str | None = None
) -> str:
    """Return the HTML page of a backtest: its scores, and its errors by horizon and by origin."""
    overall = result.overall.sort("rmse")
    origins = result.by_origin["origin"].unique().sort()
    rows = [
        [method, *map(number, (rmse, mae)), "–" if r2 is None else f"{r2:.3f}", number(wis)]
        + ["–" if share is None else f"{share:.0%}" for share in coverages]
        + [f"{seconds:.2f}"]
        for method, rmse, mae, r2, _, wis, *coverages, seconds in overall.rows()
    ]

    def draw(axes: Any) -> None:
        for method in overall["method"]:
            horizons, by_origin = (frame.filter(method=method) for frame in (result.by_horizon, result.by_origin))
            axes[0, 0].plot(horizons["horizon"], horizons["rmse"], ".-", label=method)
            axes[0, 1].plot(by_origin["origin"].to_numpy(), by_origin["rmse"], ".-")
        axes[0, 0].set(xlabel=f"horizon: {reports.step}s before the origin", ylabel="RMSE", ylim=(0, None))
        axes[0, 1].set(xlabel="origin", ylim=(0, None))
        axes[0, 0].legend(frameon=False)
        tidy(axes[0, 0])
        tidy(axes[0, 1], dates=6)

    sections = [
        "<h2>Scores, best first</h2>",
        f"<p>{as_html(captions.scored(unwrap(reports), scored))}</p>",
        table(["Method", "RMSE", "MAE", "R²", "WIS", "50% coverage", "95% coverage", "Seconds"], rows, 1),
        '<p class="quiet">Each method saw only what had been reported by each origin. Lower is better for RMSE, MAE '
        "and the weighted interval score (WIS). An interval should cover its stated share of the final totals, "
        "and covers more where counts are small.</p>",
        "<h2>Error by horizon and by origin</h2>",
        figure("RMSE by horizon and by origin", (1, 2), 3.6, draw),
    ]
    if result.forecasts is not None:
        ahead = [
            [method, str(horizon), number(mae), number(wis), "–" if covered is None else f"{covered:.0%}"]
            for method, horizon, mae, wis, covered in result.forecasts.select(
                "method", "horizon", "mae", "wis", "coverage_95"
            ).rows()
        ]
        sections += ["<h2>Forecasts</h2>", table(["Method", "Steps ahead", "MAE", "WIS", "95% coverage"], ahead, 1)]
    return page(
        title, f"Backtest of {len(origins)} origins, {origins[0]} to {origins[-1]}", source, sections, reports, notes
    )

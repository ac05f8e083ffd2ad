"""Plots, with the extra ``plot``. Each draws on the matplotlib axes that it is given, or else on new ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.counts import by_feature
from mtc_fast.development.patterns import growth_to_final
from mtc_fast.development.ratios import development_ratios, pooled_sums
from mtc_fast.errors import InputError, instance, missing_extra, whole_number
from mtc_fast.plots.axes import tidy
from mtc_fast.reports import Reports, unwrap
from mtc_fast.results.nowcast import Nowcast
from mtc_fast.screening.signs import signs_of_features

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["completeness", "components", "nowcast"]

_BLUE = "#1764ab"
_GREY = "#b9bfc6"
_LINES = 8


def _subplots(*shape: int, size: tuple[float, float]) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise missing_extra("Plotting", "plot") from None
    return plt.subplots(*shape, figsize=size, layout="constrained", squeeze=not shape)[1]


def _plain(label: str, width: int = 28) -> str:
    """Shorten and escape a label, so that Matplotlib neither reads it as mathematics nor hides it from a legend."""
    label = "".join(character if character.isprintable() else " " for character in label)
    label = label if len(label) <= width else label[: width - 1] + "…"
    return label.replace("$", r"\$").replace("_", " _", label.startswith("_"))


def _position(role: str, label: str | None, labels: tuple[str, ...]) -> int:
    if label is None and len(labels) == 1:
        return 0
    if str(label) not in labels:
        raise InputError(
            f"Name one {role} of this nowcast, such as {labels[0]!r}, not {label!r}. "
            f"To plot a sum, leave {role!r} out of by in model.nowcast."
        )
    return labels.index(str(label))


def nowcast(
    result: Nowcast,
    location: str | None = None,
    feature: str | None = None,
    *,
    n_dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the reported counts of one series, with the nowcast and an interval for each opposite pair of quantiles.

    Parameters
    ----------
    result : Nowcast
        The result of an estimator's ``nowcast``.
    location, feature : str, optional
        The series. A label may be left out where ``result`` has only one.
    n_dates : int, optional
        How many of the latest dates to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``location`` and ``feature`` do not name one series of the nowcast.

    Examples
    --------
    >>> import mtc_fast as mtc
    >>> reports = mtc.datasets.simulate_claims((5, 2, 30, 4)).reports
    >>> ax = nowcast(mtc.ChainLadder().fit(reports).nowcast([0.1, 0.9], by=[]))
    """
    instance("plots.nowcast", result, Nowcast, "Give it model.nowcast().")
    series = _position("location", location, result.locations), _position("feature", feature, result.features)
    ax = ax or _subplots(size=(8, 3.6))
    n_dates = max(30, 5 * result.max_delay // 2) if n_dates is None else whole_number("n_dates", n_dates, 2)
    shown = slice(-n_dates, None)
    recent = slice(-min(n_dates, result.max_delay + 1), None)
    dates = result.dates
    reported = result.reported[series]
    ax.fill_between(dates[shown], reported[shown], color=_GREY, linewidth=0, alpha=0.6, label="reported so far")
    ax.plot(dates[shown], reported[shown], color="#6b737b", linewidth=1)
    ax.plot(dates[recent], result.estimate[series][recent], color=_BLUE, linewidth=2, label="nowcast", zorder=3)
    levels = sorted(result.quantiles)
    for depth, (low, high) in enumerate(zip(levels[: len(levels) // 2], levels[::-1], strict=False)):
        lower, upper = (result.quantiles[quantile_level][series][recent] for quantile_level in (low, high))
        label = f"{100 * (high - low):.3g}% interval"
        ax.fill_between(
            dates[recent], lower, upper, color=_BLUE, linewidth=0, alpha=min(0.16 + 0.12 * depth, 0.5), label=label
        )
    names = [result.features[series[1]] if key == "feature" else result.locations[series[0]] for key in result.by]
    ax.set_title(", ".join(map(_plain, names)) or "Total", loc="left")
    ax.set_ylabel("count" if result.window == 1 else f"{result.window}-{result.step} sum")
    ax.set_xlabel("reference date")
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.margins(x=0.01)
    ax.set_ylim(bottom=min(0.0, float(np.nanmin(reported[shown]))))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, frameon=False, fontsize="small")
    tidy(ax, dates=7)
    return ax


def completeness(reports: Reports, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the share of the final total that has been reported by each delay, overall and for the largest features.

    Parameters
    ----------
    reports : Reports
        The counts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mtc_fast as mtc
    >>> reports = mtc.datasets.simulate_claims((5, 2, 30, 4)).reports
    >>> ax = completeness(reports)
    """
    instance("plots.completeness", reports, Reports, "Give it model.reports_.")
    ax = ax or _subplots(size=(8, 3.6))
    sums = pooled_sums(unwrap(reports).counts, reports.shape[2])
    n_features = len(reports.features)
    by_date = reports.reported.sum(axis=0)
    sums = sums * signs_of_features(by_date)  # so that recoveries count by their size

    def shares(n_groups: int) -> Floats:
        growth = growth_to_final(development_ratios(by_feature(sums, n_groups)))
        started = by_feature(sums[0], n_groups) > 0
        return np.vstack([np.divide(started, growth, out=np.zeros_like(growth), where=growth > 0), np.ones(n_groups)])

    if n_features > 1:
        features = shares(n_features)
        for feature in sorted(np.argsort(-np.abs(by_date.sum(axis=1)))[:_LINES]):
            ax.plot(features[:, feature], linewidth=1.2, label=_plain(reports.features[feature]))
    ax.plot(shares(1), color="black", linewidth=2.2, label="all")
    ax.set_title("Completeness by delay", loc="left")
    ax.set(xlabel=f"delay in {reports.step}s", ylabel="share reported", xlim=(0, reports.max_delay))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    ax.legend(loc="lower right", ncols=2, framealpha=0.85, edgecolor="none", fontsize="small")
    tidy(ax)
    return ax


def _top_labels(ax: "Axes", shares: Floats, labels: Sequence[str], colour: str) -> None:
    top = np.argsort(-shares, kind="stable")[:5]
    top = top[shares[top] >= 0.0005]
    bars = ax.barh(np.arange(top.size), shares[top], color=colour, height=0.7)
    ax.bar_label(
        bars, [f"{share:.0%}" if share >= 0.1 else f"{share:.1%}" for share in shares[top]], padding=2, fontsize="small"
    )
    ax.set_yticks(np.arange(top.size), [_plain(labels[n], 20) for n in top], fontsize="small")
    ax.set(xticks=[], ylim=(4.6, -0.6), xlim=(0, 1.45 * shares.max()))
    ax.spines[["top", "right", "bottom"]].set_visible(False)


def components(model: Any, n_components: int = 4, *, axes: Any = None) -> Any:
    """Draw the largest components, one to a row: counts by date, shares by delay, top locations and top features.

    Parameters
    ----------
    model : MTC or AutoMTC
        A fitted estimator.
    n_components : int
        The number of components to draw.
    axes : array of Axes, optional
        Where to draw, of shape (``n_components``, 4). The default is a new figure.

    Returns
    -------
    axes : array of Axes
        The axes that were drawn on, with a row for each component.

    Raises
    ------
    InputError
        If the model has no components, or ``axes`` has the wrong shape.

    Examples
    --------
    >>> import mtc_fast as mtc
    >>> reports = mtc.datasets.simulate_claims((5, 2, 30, 4)).reports
    >>> components(mtc.AutoMTC().fit(reports), 2).shape
    (2, 4)
    """
    if not hasattr(type(model), "factors_"):
        raise InputError(f"{type(model).__name__} has no components. Fit MTC or AutoMTC.")
    reports = model.reports_
    factors = model.factors_
    sums = [factor.sum(axis=0) for factor in factors]
    sizes = np.prod(sums, axis=0)
    largest = np.argsort(-sizes, kind="stable")[: whole_number("n_components", n_components, 1)]
    axes = np.atleast_2d(_subplots(largest.size, 4, size=(11, 0.6 + 1.7 * largest.size)) if axes is None else axes)
    if axes.shape[1] != 4 or len(axes) < largest.size:
        raise InputError(f"axes must have shape ({largest.size}, 4), not {axes.shape}.")
    n_dates = min(len(factors.date), reports.shape[2])
    for number, (row, component) in enumerate(zip(axes, largest[sizes[largest] > 0], strict=False)):
        location, feature, date, delay = (f[:, component] / s[component] for f, s in zip(factors, sums, strict=True))
        colour = f"C{number}"
        counts = date[-n_dates:] * sizes[component]
        share = sizes[component] / sizes.sum()
        row[0].plot(reports.dates[-n_dates:], counts, color=colour, linewidth=1.5 if n_dates <= 60 else 0.9)
        row[0].set(ylabel=f"Component {number + 1}\n{share:.0%} of counts", ylim=(0, 1.08 * counts.max() or 1))
        row[0].yaxis.set_major_formatter("{x:,.10g}")
        tidy(row[0], dates=4)
        row[1].bar(np.arange(delay.size), delay, color=colour)
        row[1].yaxis.set_major_formatter("{x:.0%}")
        tidy(row[1])
        _top_labels(row[2], location, reports.locations, colour)
        _top_labels(row[3], feature, reports.features, colour)
    titles = "Count by reference date", f"Share by delay in {reports.step}s", "Top locations", "Top features"
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, loc="left", fontsize="medium")
    return axes

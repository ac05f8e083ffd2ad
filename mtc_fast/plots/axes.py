"""The look that plots and pages share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tidy(ax: "Axes", *, dates: int = 0) -> None:
    """Apply the shared style to axes. ``dates`` is the most ticks on an x-axis of dates, or 0 for one of integers."""
    from matplotlib.dates import DAILY, HOURLY, MONTHLY, AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e9ec")
    ax.set_axisbelow(True)
    if dates:
        locator = AutoDateLocator(minticks=2, maxticks=dates)
        locator.intervald[DAILY].append(31)  # with so few ticks, the usual intervals leave some spans without one
        locator.intervald[MONTHLY].append(12)
        formatter = ConciseDateFormatter(locator)
        # A lone tick, or a span of few days, would be labelled by its time of day.
        formatter.formats[3:] = formatter.zero_formats[3:] = ["%d %b"] * 3
        formatter.offset_formats[3:] = ["%Y"] * 3
        locator.intervald[HOURLY] = [24]
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))

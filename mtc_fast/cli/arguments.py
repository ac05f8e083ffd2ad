"""The commands' arguments. Each command names its function in a string, so help and usage errors load no kernel."""

import os
from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Sequence

from mtc_fast._version import __version__
from mtc_fast.cli import running
from mtc_fast.timeline import STEPS, WEEKDAYS

METHODS = ("auto", "mtc", "chain-ladder", "pooled-chain-ladder", "cape-cod", "bornhuetter-ferguson", "naive")
_OPEN_LISTS = (
    "--count",
    "--reference-date",
    "--report-date",
    "--groups",
    "--holidays",
    "--missing",
    "--select",
    "--exclude",
    "--selected",
    "--tail",
)
#: Each use of one of these adds to the earlier ones.
CUMULATIVE_OPTIONS = (
    "--groups",
    "--holidays",
    "--sum-over",
    "--missing",
    "--select",
    "--exclude",
    "--selected",
    "--tail",
)


def files_first(words: Sequence[str]) -> list[str]:
    """Reorder a command line, so that an option with several values cannot swallow a file that follows it.

    Such an option moves to the end, with its values.
    """
    has_files = len(words) > 1 and not words[1].startswith("--")
    for first, word in enumerate(words):
        if word == "--groups" and has_files:  # its own values may be files
            continue
        for last in range(first + 2, len(words)) if word in _OPEN_LISTS else ():
            if words[last].startswith("--"):
                break
            if (words[last] == "-" and word != "--missing") or os.path.exists(words[last]):
                return [*files_first([*words[:first], *words[last:]]), *words[first:last]]
    return list(words)


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _file_or_none(name: str) -> str | None:
    """Return a file name, or None for a dash, which stands for standard output."""
    return None if name == "-" else name


def _reading(command: ArgumentParser, *, first_time: bool) -> None:
    command.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, Parquet, Arrow or Excel files, a folder, or - for standard input"
    )
    command.add_argument("--as-of", metavar="DATE", help="ignore what was reported after this date")
    command.add_argument("--parts", action=BooleanOptionalAction, help="the files are pieces of one table, and add up")
    command.add_argument("--cluster", metavar="ADDRESS", help="work on the Dask cluster of this scheduler")
    command.add_argument("--jobs", type=int, metavar="N", help="threads (default: every core)")
    command.add_argument(
        "--holidays", nargs="+", action="extend", metavar="CODE", help="a country such as DE or US-CA, or dates"
    )
    command.add_argument("--exposure", metavar="NAME", help="premium, members or population: a column, or a file")
    command.add_argument(
        "--exposure-kind",
        choices=("level", "amount"),
        help="a level holds through a period, and an amount adds up over time (default: by its name)",
    )
    command.add_argument(
        "--groups", nargs="+", action="extend", metavar="NAME", help="groups of locations: columns, or a file"
    )
    if first_time:
        command.add_argument(
            "--max-delay",
            type=int,
            metavar="N",
            help="the last delay that counts, in steps (default: chosen from the data)",
        )
        command.add_argument("--since", metavar="DATE", help="ignore earlier reference dates")
        command.add_argument("--step", choices=STEPS, help="aggregate to this step (default: that of the dates)")
        command.add_argument(
            "--week-start", type=str.lower, choices=WEEKDAYS, metavar="DAY", help="for --step week (default: monday)"
        )
    add = command.add_argument_group("reading, where the table is not recognised").add_argument
    add("--cumulative", action=BooleanOptionalAction, help="the counts are running totals")
    add("--line-list", action="store_true", default=None, help="each row is one case")
    add("--location", nargs="+", metavar="COLUMN", help="the places")
    add("--feature", nargs="+", metavar="COLUMN", help="the other strata, such as age group")
    add("--reference-date", nargs="+", metavar="COLUMN", help="when each event happened: a date, or YEAR MONTH")
    add("--report-date", nargs="+", metavar="COLUMN", help="when it was reported, likewise")
    add("--delay", metavar="COLUMN", help="the delay, in place of a report date")
    add("--count", nargs="+", metavar="COLUMN", help="the counts or amounts; each of several becomes a feature")
    add("--sum-over", nargs="+", action="extend", metavar="COLUMN", help="strata to add up")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="VALUE",
        help="further counts or dates that mean unknown, such as '<5' or -1",
    )
    add("--absent", choices=("zero", "unknown"), help="what a row that the table lacks means (default: by its pattern)")
    add("--delay-unit", choices=STEPS, help="the unit of the delays (default: the step of the dates)")
    add("--first-delay", type=int, metavar="N", help="the number that stands for the first period, such as 0 or 1")
    add(
        "--date-format",
        metavar="FORM",
        help="dmy, mdy, yearmonth, epiweek, period, fiscal, or a pattern such as %%d/%%m/%%y",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: Unicode, or else cp1252)")
    add("--sheet", metavar="NAME", help="the sheet of an Excel file")


def _fitting(command: ArgumentParser, *, several: bool) -> None:
    add = command.add_argument_group("method").add_argument
    if several:
        add(
            "--method",
            nargs="+",
            choices=METHODS,
            help="those to compare (default: auto, both chain ladders and naive)",
        )
    else:
        add("--method", choices=METHODS, help="default: auto")
        add("--history", type=int, metavar="N", help="keep only the latest N dates, now and in updates")
    add("--graph", metavar="FILE", help="pairs of neighbouring locations, or the Census adjacency file")
    add("--rank", type=int, metavar="N", help="for the method mtc (default: 10)")
    add("--ladder-window", type=int, metavar="N", help="for the ladders: the dates that ratios are taken from")
    add("--periods", type=int, metavar="N", help="for the ladders: average the latest N ratios at each delay")
    add(
        "--exclude",
        nargs="+",
        action="extend",
        metavar="DATE:DELAY",
        help="for the ladders: ratios to leave out; FEATURE=DATE:DELAY is for one",
    )
    add(
        "--selected",
        nargs="+",
        action="extend",
        metavar="DELAY:RATIO",
        help="for the ladders: your own ratios; FEATURE=DELAY:RATIO is for one",
    )
    add("--decay", type=float, metavar="X", help="for cape-cod: the weight of a date one step away (default: 1)")
    add(
        "--loss-ratio",
        type=number_or_text,
        metavar="X",
        help="for bornhuetter-ferguson: the expected losses per exposure, or a file of them",
    )
    add("--iterations", type=int, metavar="N", help="for bornhuetter-ferguson: 2 is Benktander (default: 1)")


def _results(command: ArgumentParser, *, quantiles: bool) -> None:
    add = command.add_argument_group("results").add_argument
    add(
        "--by",
        nargs="*",
        metavar="KEY",
        help="the keys to keep: location or a name from --groups, feature, or none for the total",
    )
    add("--window", type=int, metavar="N", help="sum over N dates, ending on each reference date")
    add("--select", nargs="+", action="extend", metavar="KEY=LABEL", help="keep some, as in feature=influenza")
    add("--seed", type=int, metavar="N", help="of the random start and of the draws (default: 0)")
    add("--forecast", type=int, metavar="N", help="forecast N steps ahead")
    add("--past", metavar="FILE", help="for --forecast: older totals, by location, feature and reference_date")
    if quantiles:
        add("--total", metavar="LABEL", help="add the sum over locations as one more location")
        add("--per", type=float, metavar="N", help="give rates for N of exposure, such as 100000")
        add("--trend", action="store_true", help="write the growth from one window to the next, and its chance")
        add("--quantiles", nargs="+", type=float, metavar="Q", help="such as 0.025 0.5 0.975")
        add("--samples", type=int, metavar="N", help="write N joint draws of the final totals")
        add("--doubts", action="store_true", help="write the estimates that deserve a look, the most serious first")
        add("--outstanding", action="store_true", help="write what is still to come, summed over all dates")
        add(
            "--tail",
            nargs="+",
            action="extend",
            metavar="FACTOR",
            help="the growth after max_delay: 1.05, fit, or FEATURE=1.05",
        )
        add("--format", choices=("table", "hubverse"), default="table", help="the layout (default: table)")
        add("--round-date", metavar="DATE", help="for hubverse: the round's reference_date (default: the last date)")
        add("--horizons", nargs="+", type=int, metavar="N", help="for hubverse: those to keep, such as -1")
        add("--target", metavar="NAME", help="for hubverse: the target's name (default: the feature)")
    add(
        "--out",
        type=_file_or_none,
        metavar="FILE",
        help="a .csv, .tsv, .parquet, .arrow or .json file, or an .xlsx review (default: CSV on standard output)",
    )
    add("--html", metavar="FILE", help="also write a page to forward; needs the extra 'plot'")
    add("--title", metavar="TEXT", help="for --html: what is counted, such as 'Hospital admissions'")


def parser() -> ArgumentParser:
    top = ArgumentParser(prog="mtc-fast", description="Estimate the final totals of counts that are reported late.")
    top.add_argument("--version", action="version", version=f"mtc-fast {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: str, usage: str, summary: str) -> ArgumentParser:
        added = subparsers.add_parser(
            name, help=summary, description=summary, usage=f"mtc-fast {name} {usage}", allow_abbrev=False
        )
        added.set_defaults(run=run)
        return added

    example = command("demo", "demo.run", "[--html FILE]", "nowcast simulated claims of 3,027 counties")
    example.add_argument("--html", metavar="FILE", help="also write a page; needs the extra 'plot'")

    nowcast = command(
        "nowcast", "commands.nowcast", "FILE... [options]", "estimate final totals from reports, or from a saved model"
    )
    _reading(nowcast, first_time=True)
    _fitting(nowcast, several=False)
    _results(nowcast, quantiles=True)
    nowcast.add_argument("--save", metavar="MODEL", help="keep the model, for update")

    update = command("update", "commands.update", "MODEL FILE... [options]", "add new reports to a saved model")
    update.add_argument(
        "model", metavar="MODEL", help="a file from nowcast --save, which is updated; MODEL.previous keeps the old one"
    )
    _reading(update, first_time=False)
    _results(update, quantiles=True)
    # The other methods in its workbook are fitted with their defaults.
    update.set_defaults(**dict.fromkeys(["ladder_window", "exclude", "selected", "decay", "loss_ratio"]))

    backtest = command(
        "backtest", "commands.backtest", "FILE... [options]", "score the methods on the table's own past"
    )
    _reading(backtest, first_time=True)
    backtest.add_argument("--origins", type=int, default=10, metavar="N", help="past origins to replay (default: 10)")
    backtest.add_argument("--every", type=int, default=1, metavar="N", help="steps between origins (default: 1)")
    _fitting(backtest, several=True)
    _results(backtest, quantiles=False)

    running.add_arguments(command("run", "running.run", running.USAGE, running.SUMMARY))
    command("compile", "compiling.run", "", "compile the kernels now, as for a container image or a shared install")
    return top

"""The usual names of columns."""

import re
from collections.abc import Sequence

from mtc_fast.io.options import Options
from mtc_fast.timeline import STEPS

# For each role, tiers of names. A name in an earlier tier wins, and two in one tier are ambiguous.
NAMES = {
    "location": (
        "location geo_value",
        "location_id location_code fips county_fips geoid region state county district province country "
        "jurisdiction area",
    ),
    "feature": ("feature", "signal target age_group disease pathogen indicator line_of_business lob"),
    "reference_date": (
        "reference_date",
        "target_end_date time_value ref_date event_date onset_date date_onset date_of_onset onset_week service_date "
        "date_of_service admission_date specimen_date incurred_date accident_date loss_date date_of_loss origin "
        "origin_date",
        "date accident_year origin_year week_ending",
    ),
    "report_date": (
        "report_date",
        "as_of issue version vintage snapshot_date reporting_date reported_date date_reported date_report "
        "date_of_report report_week received_date paid_date payment_date notification_date valuation_date",
        "report_year calendar_year development_year",
    ),
    "delay": ("delay", "lag report_delay reporting_delay development_lag " + " ".join(f"delay_{s}s" for s in STEPS)),
    "count": ("count", "confirm observation value counts n cases new_confirm increment cumulative amount"),
}
RUNNING = {"confirm", "observation", "cumulative", "asof", "issue", "version", "vintage", "snapshotdate"}
INCREMENTS = {"newconfirm", "increment"}


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


TIERS = {role: [set(map(key, tier.split())) for tier in tiers] for role, tiers in NAMES.items()}
_KNOWN = {name for tiers in TIERS.values() for tier in tiers for name in tier}


def named(options: Options, role: str) -> tuple[str, ...]:
    value = getattr(options, role)
    return (value,) if isinstance(value, str) else value or ()


def header_score(options: Options, fields: Sequence[str]) -> int:
    given = {key(name) for role in NAMES for name in named(options, role)}
    return len({key(field) for field in fields} & (_KNOWN | given))


def holds_counts(options: Options, name: str) -> bool:
    if options.count is not None:
        return key(name) == key(options.count)
    labels = {key(label) for label in options.location + options.feature}
    return key(name) not in labels and any(key(name) in tier for tier in TIERS["count"])

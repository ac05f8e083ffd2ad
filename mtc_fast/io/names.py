"""The usual names of columns."""

import re
from collections.abc import Sequence
from functools import lru_cache

from mtc_fast.reports.options import Options
from mtc_fast.reports.schedule import AMOUNT, LEVEL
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
# Names that often mean something else. One counts only where no name above does, and where its values fit the role.
_PERIODS = ("date", "week", "month", "quarter", "year", "period")


def _dated(events: str) -> str:
    return " ".join(f"{event}_{period}" for event in events.split() for period in _PERIODS)


LOOSE_NAMES = {
    "reference_date": (
        _dated("accident origin incurred loss occurrence service onset event reference ref")
        + " epiweek mmwr_week ay incurral_month week_ending_date week_end_date week_end week_start",
        _dated("underwriting policy uw")
        + " year_week year_month week month quarter year period"
        + " mmwr_year epi_year iso_year",
    ),
    "report_date": (
        _dated("report reported reporting paid payment calendar valuation evaluation eval transaction issue release")
        + " valuation evaluation as_of_date calendar",
    ),
    "delay": (
        _dated("development dev lag")
        + " development dev dev_lag development_age development_months dev_months age_months lag_months maturity",
    ),
    "count": (
        "values num_ili ili_total claim_count claims admissions hospitalizations hospitalisations case_count",
        " ".join(
            f"{kind}{measure}{noun}"
            for kind in ("", "cum", "cumulative", "incr", "incremental")
            for measure in ("", "paid", "incurred", "reported")
            for noun in ("", "loss", "losses", "claims", "amount", "cases", "count")
        )
        + " amount_paid payment payments paid_to_date",
        "deaths total",
    ),
}
_IDENTIFIER = re.compile(r"(^|[\W_])(id|index|no|number|row|unnamed)([\W_]|$)|(?-i:[a-z](I[dD]|No))$", re.IGNORECASE)
# The words of each pattern exclude each other.
_MEASURES = [
    re.compile(words)
    for words in (
        "paid|incurred|cases|deaths|admissions|hospitali",
        "gross|net|ceded",
        "written|earned",
        "prem|pop|memb|polic|vehicle|caryear|suminsured|payroll",
    )
]
_MULTIPLE = re.compile(r"thousand|million|tausend|(?<!\d)1?\W?000(?!\d)|[\W_]1?0*(k|m|mn|mio|tsd)\)?$", re.IGNORECASE)
_CHANGE = re.compile("adjustment|(?<!ex)change|delta|movement|correction|additional|increase")
_EXPOSURE = re.compile(r"exposure|premium|population|members|member.months|enrol", re.IGNORECASE)
# The words in an exposure's name that tell its kind. An amount is sought first, since person_years is one.
_KIND_WORDS = {
    AMOUNT: r"^(?!.*inforce).*(prem|pr[aä]e?mie|beitrag|earned|payroll|revenue|turnover|sales|visits|^[gn]?[ew]p$|"
    r"tested|screened|(year|month|week|day)satrisk|"
    r"(member|pop|population|people|resident|person|patient|policy|car|vehicle|house|life|bed|exposure)s?(year|month|week|day|time)(?!end|start))",
    LEVEL: r"popul|poblaci|^(tot|total)?pop|pop$|people|persons|inhabitants|residents|atrisk|headcount|"
    r"inforce|einwohner|bev.{1,2}lkerung",
}
_CASE_ID = re.compile(
    r"(case|record|patient|person|event|claim|notification|episode|specimen|sample|unique)?(id|uid|uuid|identifier)|"
    r"(case|record|claim|notification)(no|nr|num|number|key|ref)"
)


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """Normalise a column's name for comparison: lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.lower())


TIERS, LOOSE_TIERS = (
    {role: [set(map(key, tier.split())) for tier in tiers] for role, tiers in names.items()}
    for names in (NAMES, LOOSE_NAMES)
)
_KNOWN = {name for tiers in (*TIERS.values(), *LOOSE_TIERS.values()) for tier in tiers for name in tier}


def names_a_case(name: str) -> bool:
    """Tell whether a column's name is that of a case's ID, such as case_id or claim_no."""
    return bool(_CASE_ID.fullmatch(key(name)))


def names_a_count(name: str) -> bool:
    """Tell whether a column's name is one of the usual or loose names for counts."""
    return any(key(name) in tier for tier in TIERS["count"] + LOOSE_TIERS["count"])


def name_other_measures(one: str, other: str) -> bool:
    """Tell whether two columns' names say that they measure different things, as paid and incurred do."""
    for words in _MEASURES:
        measures = [set(words.findall(key(name).replace("payment", "paid"))) for name in (one, other)]
        if all(measures) and measures[0].isdisjoint(measures[1]):
            return True
    return False


def names_a_multiple(name: str) -> bool:
    """Tell whether a column's name says that its numbers are in thousands or millions."""
    return bool(_MULTIPLE.search(name))


def names_a_change(name: str) -> bool:
    """Tell whether a column's name says that its numbers are to be added to others, as adjustments are."""
    return bool(_CHANGE.search(key(name)))


def names_a_report_date(name: str) -> bool:
    """Tell whether a column has a usual name for the date of a report or a valuation."""
    return any(key(name) in tier for tier in TIERS["report_date"] + LOOSE_TIERS["report_date"])


def names_exposure(name: str) -> bool:
    """Tell whether a column's name suggests exposure, such as premium or population."""
    return bool(_EXPOSURE.search(name))


def exposure_kind(name: str) -> str | None:
    """Return the kind of exposure that a column's name settles, or None. Members, for one, could be either."""
    return next((kind for kind, words in _KIND_WORDS.items() if re.search(words, key(name))), None)


def names_an_end(names: Sequence[str]) -> bool:
    """Tell whether the name of a date's column says that the date ends its period, as week_ending does."""
    return any(re.search(r"(?<!cal)(?<!att)end(ing|ed)?(date|day|on)?$|^we$", key(name)) for name in names)


def named(options: Options, role: str) -> tuple[str, ...]:
    """Return the columns that the options name for a role."""
    value = getattr(options, role)
    return (value,) if isinstance(value, str) else value or ()


def header_score(options: Options, fields: Sequence[str]) -> int:
    """Count the fields of a row that are known column names, or that the options name."""
    given = {key(name) for role in NAMES for name in named(options, role)}
    return len({key(field) for field in fields} & (_KNOWN | given))


def may_identify(name: str) -> bool:
    """Tell whether a column's name suggests an ID or a row number."""
    return bool(_IDENTIFIER.search(name))


def holds_counts(options: Options, name: str) -> bool:
    """Tell from a column's name and the options whether it probably holds the counts."""
    if options.count:
        return key(name) in map(key, options.count)
    labels = {key(label) for label in options.location + options.feature}
    return key(name) not in labels and names_a_count(name)

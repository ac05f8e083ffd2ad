"""The month in which a fiscal year such as 2016/17 begins, which only the dates of its reports can tell."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.io.notes import add_notes
from mtc_fast.io.values.calendars import MONTH_NAMES, fiscal_month, forms_in
from mtc_fast.reports.options import Options
from mtc_fast.timeline import month_of, shifted


def _months_from_january(reference: Ints, report: Ints) -> int:
    """Infer how many months after January the fiscal year begins.

    A year's first report is taken to close its first reporting period.
    """
    report_months = np.unique(month_of(report))
    if report_months.size < 2:
        return 0
    period = min(int(np.diff(report_months).min()), 12)
    months = int((month_of(report) - month_of(reference)).min()) + 1 - period
    return months if 0 < months < 12 else 0


def fiscal_starts(reference: Ints, report: Ints, options: Options, has_ages: bool) -> tuple[Ints, Options]:
    """Move a first table's reference days from January to the start of their fiscal years.

    The options are returned too, with that month in their date format. Ages tell nothing of it.
    """
    forms = forms_in(options.date_format)
    if "fiscal" in forms and not has_ages and (months := _months_from_january(reference, report)):
        reference = shifted(reference, months, "month")
        forms[forms.index("fiscal")] = f"fiscal-{MONTH_NAMES[months]}"
        options = options.updated(date_format="+".join(forms))
    if month := fiscal_month(forms):
        add_notes(f"A fiscal year such as 2014/15 is shown as 2014-{month:02}-01.")
    return reference, options

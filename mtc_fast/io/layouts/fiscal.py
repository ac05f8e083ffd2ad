"""The month in which a fiscal year such as 2016/17 begins, which only the dates of its reports can tell."""

import numpy as np

from mtc_fast._types import Ints
from mtc_fast.io.notes import add_notes, add_warning
from mtc_fast.io.values.calendars import MONTH_NAMES, fiscal_month, forms_in
from mtc_fast.reports.options import Options, option
from mtc_fast.timeline import as_dates, month_of, shifted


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
    month = fiscal_month(forms)
    if month and (month_of(reference) % 12 == month - 1).any():
        add_notes(f"A fiscal year such as 2014/15 is shown as 2014-{month:02}-01.")
    elif month and reference.size:
        add_warning(
            f"{option('date_format')} sets the first month only of years that are written as 2014/15. These dates were "
            f"read as they stand, as in {as_dates(reference[0])}. Write each as two years, or as its first day."
        )
    return reference, options

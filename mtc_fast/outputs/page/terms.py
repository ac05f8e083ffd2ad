"""The page's own glossary, for a reader who has no manual."""

from html import escape

_ALWAYS = {
    "Reported": "What has arrived so far. Reports come late, so the newest dates always look too low.",
    "Nowcast": "The estimate of what a date's total will be once its late reports have come.",
    "Interval": "The range in which the final total is expected. A 95% interval should hold it 19 times in 20.",
    "Nowcast when newest": "A replay of what the method estimated for a past date from the reports of that time. "
    "It can differ somewhat from a nowcast that was made then. "
    "The gap to what is now reported shows how far to trust it.",
    "Release missed": "Nothing came at that time from a series that usually reports.",
    "In doubt": "Something unusual puts over a quarter of an estimate at stake. Check it before acting on it. "
    "It is judged on single dates, even where the page adds up several. "
    "For a sum of series, the reason is that of its most doubtful part.",
    "A silence": "The series has missed its latest releases, so the estimate rests on earlier dates.",
    "Unknown cells": "Counts that the data left blank, and that had to be estimated.",
    "A jump": "A date that is on course for far more, or far less, than any recent one. "
    "It may be a true change, a batch of late reports, or a mistake.",
    "A series' record": "The largest total that any of its complete dates has had.",
}
#: Each of these is explained only if the page has the word.
_IF_USED = {
    "Chance of a rise": "How likely it is that the latest total ends up above the one before. "
    "Negative totals go by their size. It is at most 50% while nothing of the latest total is reported. "
    "There is no change to show if nothing of the earlier total is reported.",
    "To come, all dates": "What is still expected for all past dates together, and not only for the newest.",
    "Forecast": "The estimate for a date that has not begun. It is much less sure than a nowcast.",
    "No correction": "Taking what is reported as final.",
    "Chain ladder": "Growing each count as earlier dates grew from the same age on. "
    "The pooled one takes that growth from all locations together.",
    "Cape Cod": "Adding the share that is usually still missing of a usual total, which comes from nearby dates "
    "or from the premium. It leans less on a small first count than the chain ladder does.",
    "Bornhuetter": "Bornhuetter-Ferguson adds the share that is usually still missing of a total that was given.",
    "MTC": "Multi-version tensor completion: a few patterns that all places share predict what each has yet to report. "
    "AutoMTC blends it with simpler methods, by how each has done in the past.",
    "Share of the total": "Dividing the nowcast of all locations among them by their recent counts.",
    "max_delay": "The longest delay that counts toward a total. "
    "What comes later is left out, unless a tail allows for it.",
}


def _squeezed(text: str) -> str:
    return text.lower().replace(" ", "")


def glossary(text: str) -> str:
    """Return the HTML section that explains the page's words. ``text`` is what the rest of the page says."""
    terms = _ALWAYS | {term: meaning for term, meaning in _IF_USED.items() if _squeezed(term) in _squeezed(text)}
    items = "".join(f"<dt>{escape(term)}</dt><dd>{escape(meaning)}</dd>" for term, meaning in terms.items())
    return f'<section id="terms"><h2>What the words mean</h2><dl>{items}</dl></section>'

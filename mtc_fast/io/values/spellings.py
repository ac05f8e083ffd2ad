"""Tests on the text of labels: whether two are the same or nearly so, one is a total, or a column holds IDs."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from mtc_fast.errors import InputError

# A column is taken for an ID if its labels exceed both limits: a number, and a share of its rows.
# A single batch is weaker evidence than the whole source, so its limits are higher.
WHOLE_SOURCE = (1000, 0.5)
ONE_BATCH = (200_000, 0.97)
#: A slash within a part of a joined label.
ESCAPED = "\\/"
# Control characters, the soft hyphen, and marks of zero width or of direction.
# The zero-width joiner and non-joiner change a word, and so are kept.
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
# Marks that people leave out of a name. Between digits, as in 1.1 and 0-4, they carry meaning.
_OPTIONAL = re.compile(r"(?<!\d)[\s.,'’_]+|[\s.,'’_]+(?!\d)|(?<=[^\W\d])-(?=\w)|[\u0300-\u036f]")
# What a spreadsheet or a data frame adds to a code, or takes from it, when it takes it for a number.
_AS_NUMBER = re.compile(r"0*(\d+?)(\.0+)?")
_TOTAL = re.compile(
    r"(all|any|both)([ _-].*)?|(.*[ _-])?(totals?|overall)|total[ _-].*|sum|combined|everyone|nation(al|wide)?|"
    r"statewide|0+\+|(ins)?gesamt|alle|tous|todos",
    re.IGNORECASE,
)


def same_text(label: str) -> str:
    """Normalise a label by Unicode's NFKC and drop invisible characters, so that equivalent texts compare equal."""
    if label.isascii() and label.isprintable():
        return label
    return unicodedata.normalize("NFKC", _INVISIBLE.sub("", label)).strip()


def as_number(label: str) -> str:
    """Strip the leading zeros and a trailing .0 from a label that is a whole number. Return any other unchanged."""
    return match[1] if (match := _AS_NUMBER.fullmatch(label)) else label


def loosely(label: str) -> str:
    """Reduce a label to a form that ignores case, accents, spaces, optional punctuation and needless zeros."""
    return _OPTIONAL.sub("", unicodedata.normalize("NFKD", as_number(label).casefold()).replace("–", "-"))


def near_twins(labels: Iterable[str]) -> list[tuple[int, int]]:
    """List the pairs of positions of labels that differ only in case, accents, spaces, punctuation or extra zeros."""
    groups = defaultdict(list)
    for position, label in enumerate(labels):
        groups[loosely(label)].append(position)
    return [(first, other) for first, *others in groups.values() for other in others]


def names_a_total(label: str) -> bool:
    """Tell whether a label, or any part of a joined label, is a word for a total, such as "all" or "overall"."""
    return any(_TOTAL.fullmatch(part.strip()) for part in label.split("/"))


def unescaped(labels: set[str], stored: tuple[str, ...]) -> set[str]:
    """Replace the escaped slashes in labels by plain ones, unless a label is stored or two would become one."""
    plain = {label: label.replace(ESCAPED, "/") for label in labels if ESCAPED in label and label not in stored}
    uses = Counter(plain.values())
    if shared := [text for text, n_uses in uses.items() if n_uses > 1 and text in stored]:
        raise InputError(
            f"The model's {shared[0]!r} could be either of two joined labels in the data, which differ only in where "
            "their slashes stand. Rename one, or fit afresh on the whole table."
        )
    return labels - set(plain) | {label if uses[text] > 1 else text for label, text in plain.items()}


def check_repeated(name: str, n_labels: int, n_rows: int, limits: tuple[int, float]) -> None:
    """Refuse a column of labels that has so many distinct values that it looks like an ID."""
    if n_labels > max(limits[0], limits[1] * n_rows):
        raise InputError(
            f"Column {name!r} has {n_labels:,} different values in {n_rows:,} rows, so it looks like an ID. If it "
            "holds places or groups, name it with --location or --feature. Otherwise sum over it with --sum-over."
        )

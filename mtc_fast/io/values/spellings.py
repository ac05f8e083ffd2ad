"""What labels tell of themselves: that two are one or may be, that one is a total, or that they are IDs."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from mtc_fast.errors import InputError

# The most labels that a column may have whatever its rows, and beyond that the most for each row: in a whole source,
# and in a single batch, which must be a large one to tell.
WHOLE_SOURCE = (1000, 0.5)
ONE_BATCH = (200_000, 0.97)
#: A slash within a part of a joined label.
ESCAPED = "\\/"
# Controls, the soft hyphen, and marks of zero width or of direction. The two joiners change a word, and so stay.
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
    """One form for all that Unicode takes for the same text."""
    if label.isascii() and label.isprintable():
        return label
    return unicodedata.normalize("NFKC", _INVISIBLE.sub("", label)).strip()


def as_number(label: str) -> str:
    return match[1] if (match := _AS_NUMBER.fullmatch(label)) else label


def loosely(label: str) -> str:
    return _OPTIONAL.sub("", unicodedata.normalize("NFKD", as_number(label).casefold()).replace("–", "-"))


def near_twins(labels: Iterable[str]) -> list[tuple[int, int]]:
    """The positions of labels that differ only in case, accents, spaces, full stops or needless zeros."""
    groups = defaultdict(list)
    for position, label in enumerate(labels):
        groups[loosely(label)].append(position)
    return [(first, other) for first, *others in groups.values() for other in others]


def names_a_total(label: str) -> bool:
    """For a label of several columns, whether any of them does."""
    return any(_TOTAL.fullmatch(part.strip()) for part in label.split("/"))


def unescaped(labels: set[str], stored: tuple[str, ...]) -> set[str]:
    """With plain slashes, unless that would make two labels one."""
    plain = {label: label.replace(ESCAPED, "/") for label in labels if ESCAPED in label and label not in stored}
    uses = Counter(plain.values())
    return labels - set(plain) | {label if uses[text] > 1 else text for label, text in plain.items()}


def check_repeated(name: str, n_labels: int, n_rows: int, limits: tuple[int, float]) -> None:
    if n_labels > max(limits[0], limits[1] * n_rows):
        raise InputError(
            f"Column {name!r} has {n_labels:,} different values in {n_rows:,} rows, so it looks like an ID. If it "
            "holds places or groups, name it with --location or --feature. Otherwise sum over it with --sum-over."
        )

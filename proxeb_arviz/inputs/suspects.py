"""Names and levels that suggest a column is not what it will be fitted as."""

import re
from collections import Counter
from collections.abc import Iterator

from ..advice import use
from ..errors import listing

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?ids?|id[\W_].*|[efipu]id|seqn|index|obs|row(names?)?|unnamed: \d+|"
    r"#?(sample|subject|patient|participant|person|respondent|record|case|row|feature|otu)"
    r"[\W_]?(id|no\.?|nr|num(ber)?|name)|subject|patient|participant|respondent)|.*[a-z]I[Dd]"
)
_MISSING_MARK = re.compile(
    r"(?i)\.+|\.([/|]\.)+|\.[a-z_]|-{2,}|\?+|-9+|9{3,}|#?n/a|n\.a\.|nan|nat|null|<na>|\\n|#\w+[!?]"
)
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def is_identifier_name(name: str) -> bool:
    return _IDENTIFIER.fullmatch(name) is not None


def doubtful_levels(name: str, levels: list[str], declared: bool) -> Iterator[str]:
    """A message for each doubt. ``declared`` says that the user made the column categorical."""
    folded = Counter(level.casefold() for level in levels)
    if alike := [level for level in levels if folded[level.casefold()] > 1]:
        yield (
            f"Column {name!r} has levels that differ only in case: {listing(alike)}. Merge them if "
            "they mean the same."
        )
    words = [level for level in levels if not _NUMBER.fullmatch(level)]
    if marks := [level for level in levels if _MISSING_MARK.fullmatch(level)]:
        yield (
            f"Column {name!r} has the level {listing(marks)}, which looks like a mark for missing "
            "but is fitted as a category. Use " + use(na=marks[0]) + " if it is one."
        )
    elif not declared and 0 < len(words) < len(levels) - len(words):
        yield (
            f"Column {name!r} holds numbers and also {listing(words)}, so each value is fitted as "
            "a category. If that text means missing, use " + use(na=words[0]) + "; if categories "
            "are meant, use " + use(categorical=name) + "."
        )

"""What the tables of PLINK, QIIME and GEO hold beside their measurements."""

import csv
from collections.abc import Collection

import pandas as pd

from .numbers import looks_numeric

_PEDIGREE = ("FID", "IID", "SID", "PAT", "MAT", "SEX", "PHENOTYPE")
_FEATURES_IN_ROWS = {"#otu id", "otu id", "#otuid", "#feature id", "id_ref"}


def plink_columns(names: list[str]) -> list[str]:
    """The leading identifier and pedigree columns, if this is a file of PLINK's."""
    plain = [name.lstrip("#") for name in names[: len(_PEDIGREE)]]
    if plain[:2] != ["FID", "IID"] and names[0] != "#IID":
        return []
    whole = "PAT" in plain  # Elsewhere, SEX and PHENOTYPE are ordinary columns.
    return [n for n, p in zip(names, plain, strict=False) if p in _PEDIGREE[: 7 if whole else 3]]


def plink_labels(frame: pd.DataFrame, columns: list[str]) -> pd.Index:
    """The individual's identifier, with the family's before it if that is needed."""
    *family, own = (frame[n].astype(str).str.strip() for n in columns if n.endswith(("FID", "IID")))
    return pd.Index(own if own.is_unique or not family else family[0] + " " + own)


def without_plink_codes(frame: pd.DataFrame, real: Collection[str], report: list[str]) -> None:
    """In place. PLINK writes 0 for an unknown sex, and beside 1 and 2 for an unknown status."""
    for name in frame.columns.intersection(["SEX", "PHENOTYPE", "PHENO1"]):
        values = set(frame[name].dropna())
        coded = name == "SEX" or (2 in values and values <= {0, 1, 2})
        if coded and 0 in values and "0" not in real:
            frame[name] = frame[name].mask(frame[name] == 0)
            report.append(f"0 in {name!r} taken as missing, as in PLINK")


def is_sample_metadata(names: list[str]) -> bool:
    """Whether the first name is one of those that mark QIIME's metadata."""
    return names[0].lower() in ("#sampleid", "#sample id", "sample-id", "feature-id")


def has_features_in_rows(names: list[str]) -> bool:
    return names[0].lower() in _FEATURES_IN_ROWS


def annotation_columns(frame: pd.DataFrame) -> list[str]:
    """In a table with features in rows, the few columns that describe them, as taxonomy does."""
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    words = [
        n for n in text if not any(looks_numeric(str(cell)) for cell in frame[n].dropna()[:500])
    ]
    return words if len(words) < frame.shape[1] / 2 else []  # type: ignore[return-value]


def series_characteristics(lines: list[str], count: int) -> dict[str, list[str]]:
    """Each sample's values, from the "name: value" cells above a GEO series matrix.

    A name that a sample has twice, as in its two channels, gets a suffix the second time.
    """
    found: dict[str, list[str]] = {}
    for title, *cells in csv.reader(lines, delimiter="\t"):
        if title.startswith("!Sample_characteristics") and len(cells) >= count:
            for sample, cell in enumerate(cells[:count]):
                name, colon, value = cell.partition(":")
                name, channel = name.strip(), title.rpartition("_")[2]
                while colon and found.setdefault(name, [""] * count)[sample]:
                    name += f"_{channel}"
                if colon:
                    found[name][sample] = value.strip()
    return found

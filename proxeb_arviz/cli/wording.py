"""Messages in the words of the command line."""

#: The library's advice, as a user of the command would follow it.
_AS_FLAGS = {
    "missing='drop'": "--missing drop",
    "Drop it, or make it the index.": "Use --drop or --row-labels.",
    " and convert it to numbers (pd.to_numeric), or declare it categorical": ", or --categorical",
    "prior=pe.AdaptiveLaplace()": "--prior adaptive",
    "min_correlation=": "--min-correlation ",
    "pe.select_groups": "proxeb select --groups",
    "Draw more with pe.extend": "Raise --draws",
    "Run pe.extend(idata, until_distance=2)": "Fit with --until-distance 2",
    "pe.plot_sapg": "proxeb plot --kind sapg",
    "keep_rows=True": "--keep-rows",
}


def in_flags(message: object) -> str:
    text = " ".join(str(message).split())
    for python, flags in _AS_FLAGS.items():
        text = text.replace(python, flags)
    return text

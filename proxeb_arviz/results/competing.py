"""The fit of a competing event, which a container holds as more groups of the same kinds."""

import xarray as xr

from .draws import Groups

PREFIX = "competing_"
#: The constants that the two fits have in common, and that are large.
_SHARED = ("X", "X_value", "X_row", "X_column", "kinship")


def as_prefixed(groups: Groups) -> Groups:
    """Rename a competing fit's groups, and leave out what the main fit holds already."""
    constants = groups["constant_data"].drop_vars([*_SHARED, "X_centred"], errors="ignore")
    groups = groups | {"constant_data": constants}
    return {PREFIX + name: group for name, group in groups.items() if name != "observed_data"}


def competing_groups(groups: Groups) -> Groups | None:
    """Undo ``as_prefixed``, given the groups of the whole container as they were sampled."""
    if PREFIX + "posterior" not in groups:
        return None
    found = {name.removeprefix(PREFIX): groups[name] for name in groups if name.startswith(PREFIX)}
    constants = groups["constant_data"]
    shared = {name: constants[name] for name in _SHARED if name in constants}
    found["constant_data"] = found.get("constant_data", xr.Dataset()).assign(shared)
    return found | {"observed_data": groups["observed_data"]}

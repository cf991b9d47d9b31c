"""The names of estimates: a group, then after a slash the member's name."""

STATISTICS = ("mean", "min", "max", "frequency")
_AT_PROBES = (
    *("velocity", "pressure", "scalars", "gradient", "vorticity", "shear"),
    *("sensitivities", "contributions", "scalars_contributions"),
)
LINE_TIMES = "line.times"  # a group of residence times; the dot keeps it apart from a plugin's totals


def group_of(key: str) -> str:
    return key.partition("/")[0]


def is_total(key: str) -> bool:
    """Whether a layered estimate has one value for each time, not for each probe."""
    return split_statistic(group_of(key).removesuffix("_sensitivities"))[0] not in (*_AT_PROBES, "walls", LINE_TIMES)


def is_map(key: str) -> bool:
    """Whether it has a value for each vertex of the wall."""
    return group_of(key) == "walls"


def is_slope(key: str) -> bool:
    """Whether it is a derivative in space at single points, or the sensitivity of one."""
    is_mapped = key.startswith(("walls/shear", "walls/flux_", "walls/tawss"))
    return is_mapped or group_of(key).removesuffix("_sensitivities") in ("gradient", "vorticity", "shear")


def is_statistic(key: str) -> bool:
    """Whether it is one of a total over a time, or the sensitivity of one."""
    return split_statistic(group_of(key).removesuffix("_sensitivities"))[1] is not None


def statistic_key(key: str, statistic: str) -> str:
    group, slash, name = key.partition("/")
    return f"{group}.{statistic}{slash}{name}"


def split_statistic(key: str) -> tuple[str, str | None]:
    """The key of the total, and which of its statistics this is, if any."""
    group, slash, name = key.partition("/")
    total, _, statistic = group.rpartition(".")
    return (total + slash + name, statistic) if total and statistic in STATISTICS else (key, None)


def is_sensitivity(key: str) -> bool:
    return group_of(key).endswith("sensitivities")


def sensitivity_key(key: str, parameter: str) -> str:
    group, slash, name = key.partition("/")
    return f"sensitivities/{parameter}" if key == "velocity" else f"{group}_sensitivities/{name}{slash}{parameter}"

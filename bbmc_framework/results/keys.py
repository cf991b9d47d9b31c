"""The names of estimates: a group, then after a slash the member's name."""

_TOTALS = ("forces", "torques", "flow_rates", "fluxes", "mass_imbalance")


def group_of(key: str) -> str:
    return key.partition("/")[0]


def is_total(key: str) -> bool:
    """Whether it belongs to a patch, not to a probe."""
    return group_of(key).removesuffix("_sensitivities") in _TOTALS


def is_sensitivity(key: str) -> bool:
    return group_of(key).endswith("sensitivities")


def sensitivity_key(key: str, parameter: str) -> str:
    group, slash, name = key.partition("/")
    return f"sensitivities/{parameter}" if key == "velocity" else f"{group}_sensitivities/{name}{slash}{parameter}"

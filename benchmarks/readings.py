"""Every estimate of a result in one table, whatever kind of output it is."""

from bbmc_framework import Estimate, Result


def readings(result: Result) -> dict[str, Estimate]:
    """Values have the result's own keys, and totals are those of the last time.

    The others are "statistics/NAME/TOTAL", "sensitivities/PARAMETER/KEY" and "residence_times/SHARE".
    """
    totals = {key: estimate.map(lambda rows: rows[-1]) for key, estimate in result.totals.items()}
    table = {}
    for key, estimate in (result.estimates | totals).items():
        group, *members = key.split("/")
        if group.endswith("sensitivities"):
            *names, parameter = members
            differentiated = group.removesuffix("sensitivities").removesuffix("_") or "velocity"
            table["/".join(["sensitivities", parameter, differentiated, *names])] = estimate
        elif "." not in group:
            table[key] = estimate
    for total, statistics in result.statistics.items():
        table |= {f"statistics/{name}/{total}": estimate for name, estimate in statistics.items()}
    for share, estimate in result.residence_times.items():
        table[f"residence_times/{share}"] = estimate
    return table

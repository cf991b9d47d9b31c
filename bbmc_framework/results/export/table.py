"""A result as a table for people."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from itertools import chain

import numpy as np

from ...files.text import printable
from ..keys import STATISTICS, split_statistic, statistic_key
from ..record import Estimate, Record
from ..views import Line, lines_of, residence_times_of
from .columns import AXES, scalar_estimates, show_time

Grid = list[list[str]]


def with_bar(value: float, bar: float) -> str:
    """The value, to the two leading digits of its bar."""
    if math.isnan(value):
        return "-"
    if not bar > 1e-12 * abs(value) or math.isinf(bar):
        return f"{value:.{11 if 0 < bar < math.inf else 6}g}" + (" ± 0" if bar < math.inf else " ± ?")
    decimals = 1 - math.floor(math.log10(bar))
    if -3 < decimals < 8 + 4 * (abs(value) >= 1) and abs(value) < 1e7:
        return f"{value:.{max(decimals, 0)}f} ± {bar:.{max(decimals, 0)}f}"
    digits = max(math.floor(math.log10(max(abs(value), bar))) + decimals, 1)
    return f"{value:.{digits}e} ± {bar:.1e}"


def is_assessed(result: Record) -> bool:
    if not len(result.times):
        return any(np.isfinite(each.error).any() for each in result.totals.values())
    return bool(np.isfinite(result.velocity.error[result.inside]).all())


def bar_of(result: Record, estimate: Estimate) -> np.ndarray:
    """NaN where the other bars are 95 % intervals and this estimate has none."""
    if is_assessed(result):
        return estimate.error
    # A layered value without noise, such as an inlet's flow rate, still has the error of its cells.
    is_noiseless = (estimate.stderr <= 1e-9 * np.abs(estimate.value)) & (estimate.error != 0)
    return np.where(is_noiseless & (result.stats.get("method") == "layered"), np.nan, estimate.stderr)


def bar_meaning(result: Record) -> str:
    if is_assessed(result):
        return "± is a 95 % interval for sampling and discretisation"
    return "± is one standard error of sampling; the error of discretisation is not included"


def aligned(grid: Sequence[Sequence[str]], right: bool = True) -> str:
    cells = [[printable(cell) for cell in row] for row in grid]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pad = str.rjust if right else str.ljust
    return "\n".join("  ".join(map(pad, row, widths)).rstrip() for row in cells)


def _is_slice(result: Record) -> bool:
    return len(result.shape or ()) > 1


def tables_of(result: Record, most_rows: int) -> tuple[list[Grid], list[Grid]]:
    """Those of what was asked for, and those of the probes. A slice is for looking at, so it gives only its range."""
    grids = []
    if totals := {key: each for key, each in result.totals.items() if not split_statistic(key)[1]}:
        rows = [
            [name, *map(with_bar, estimate.value, bar_of(result, estimate))]
            for _, name, estimate in scalar_estimates(totals)
        ]
        grids.append([["time", *map(show_time, result.instants)], *rows])
    if result.statistics:
        grids.append(
            [["statistics", *STATISTICS], *(row for key in result.statistics for row in _statistics(result, key))]
        )
    if lines := lines_of(result):
        grids.append([["lines that reach", "count", "quickest of them"], *_arrivals(lines)])
    if times := residence_times_of(result):
        shown = [with_bar(float(time.value), float(time.error)) for time in times.values()]
        grids.append([["share that has left", *(f"{share:.0%}" for share in times)], ["residence time", *shown]])
    return grids, [_ranges(result)] if _is_slice(result) else _at_probes(result, most_rows)


def _arrivals(lines: list[Line]) -> Iterator[list[str]]:
    for outlet in dict.fromkeys(line.outlet for line in lines):
        arrivals = [line for line in lines if line.outlet == outlet]
        quickest = min(arrivals, key=lambda line: line.residence_time)
        yield [outlet or "no outlet", str(len(arrivals)), with_bar(quickest.residence_time, quickest.error)]


def _ranges(result: Record) -> Grid:
    rows = [[f"over {result.inside.sum()} probes", "lowest", "highest"]]
    for _, name, estimate in scalar_estimates(result.estimates):
        if np.isfinite(estimate.value).any():
            ends = [np.nanargmin(estimate.value), np.nanargmax(estimate.value)]
            rows.append([name, *map(with_bar, estimate.value[ends], bar_of(result, estimate)[ends])])
    return rows


def _at_probes(result: Record, most_rows: int) -> list[Grid]:
    shown, tables = np.flatnonzero(result.inside)[:most_rows], dict[str, Grid]()
    for key, name, estimate in scalar_estimates(result.estimates):
        place = [[axis, *(f"{v:.6g}" for v in x[shown])] for axis, x in zip(AXES, result.positions.T, strict=False)]
        group = "velocity" if key == "pressure" or key.startswith("scalars/") else key
        table = tables.setdefault(group, [*place, ["time", *map(show_time, result.times[shown])]])
        table.append([name, *map(with_bar, estimate.value[shown], bar_of(result, estimate)[shown])])
    if result.exact is not None:
        for axis, values in zip(AXES, result.exact.T, strict=False):
            tables["velocity"].append([f"exact_{axis}", *(f"{value + 0:.5g}" for value in values[shown])])
    return [[list(row) for row in zip(*table, strict=True)] for table in tables.values() if len(shown)]


def _statistics(result: Record, key: str) -> Iterator[list[str]]:
    columns = [scalar_estimates({key: result.totals[statistic_key(key, name)]}) for name in STATISTICS]
    for row in zip(*columns, strict=True):
        yield [row[0][1], *(with_bar(each.value[-1], bar_of(result, each)[-1]) for *_, each in row)]


def footer(result: Record, most_rows: int) -> list[str]:
    stats, active = result.stats, result.samples[result.inside]
    lines = (
        [f"... and {len(active) - most_rows} more probes"] if len(active) > most_rows and not _is_slice(result) else []
    )
    if not result.inside.all():
        lines.append(f"{(~result.inside).sum()} probes outside the fluid are masked")
    chosen = [
        f"{key.replace('_', ' ')} {stats[key]:.3g}"
        for key in ("step", "cell_size", "replicas", "mass_imbalance")
        if stats.get(key) is not None
    ]
    summary = ", ".join(
        [f"method {stats['method']}", *chosen, *[f"samples {active.max(initial=0)}"] * bool(len(active))]
    )
    cost = f"{stats['path_steps']:.3g} path steps in {stats['sampling_seconds']:.2f} s"
    return [*lines, bar_meaning(result), f"{summary}: {cost}"]


def as_text(result: Record, most_rows: int = 100) -> str:
    tables = "\n\n".join(aligned(grid) for grid in chain(*tables_of(result, most_rows)))
    return "\n\n".join(filter(None, [printable(result.title), tables, "\n".join(footer(result, most_rows))]))


def as_html(result: Record, most_rows: int = 20) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [f"<b>{escape(result.title)}</b>"]
    for head, *body in chain(*tables_of(result, most_rows)):
        parts.append("<table>" + row(head, "th") + "".join(row(cells, "td") for cells in body) + "</table>")
    notes = [*footer(result, most_rows), *(f"warning: {warning}" for warning in result.warnings)]
    parts.append("<p>" + "<br>".join(map(escape, notes)) + "</p>")
    return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"

"""Panels of the mixing along a channel, and of the times that particles stay."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..carried import mixing_courses, particles_of
from ..record import Record
from .canvas import as_label, new_figure, save_figure

_SHOWN = 0.99  # of the times, whose tail has no end


def carried_panels(result: Record) -> list[Callable[[Any], None]]:
    panels = [_mixing] * bool(mixing_courses(result)) + [_times] * bool(particles_of(result))
    return [partial(panel, result) for panel in panels]


def carried_html(result: Record) -> str:
    if not (panels := carried_panels(result)):
        return ""
    fig, add_panel = new_figure(len(panels), "")
    for draw in panels:
        draw(add_panel)
    save_figure(fig, image := io.BytesIO())
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>What the flow carries</h2><img alt="Mixing and residence times" style="max-width:100%" src="{source}">'


def _mixing(result: Record, add_panel: Any) -> None:
    axes = add_panel(xlabel="way from the first section", ylabel="mixing index")
    for name, (way, index) in mixing_courses(result).items():
        axes.errorbar(way, index.value, index.error, fmt="o-", ms=4, capsize=2, label=" " + as_label(name))
    axes.legend(fontsize="small")


def _times(result: Record, add_panel: Any) -> None:
    axes = add_panel(xlabel="time since they entered", ylabel="share that has left or stuck", ylim=(0, 1))
    late = np.zeros(0)
    for name, sample in particles_of(result).items():
        times = np.sort(sample.times[[patch is not None for patch in sample.patches]])
        shares = np.arange(1, len(times) + 1) / max(len(sample.times), 1)
        (curve,) = axes.plot(times, shares, label=" " + as_label(name))
        for share, time in result.group(f"particles/{name}/times").items():
            axes.errorbar(time.value[-1], float(share), xerr=time.error[-1], fmt="o", ms=4, color=curve.get_color())
        late = np.append(late, times[int(_SHOWN * len(times)) :][:1])
    axes.set_xlim(0, late.max(initial=0.0) or None)
    axes.legend(fontsize="small")

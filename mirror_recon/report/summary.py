"""The page that sums up many results. Its size does not grow with their number."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.inspection.peel import BANDS
from mirror_recon.inspection.series import Entry, Series
from mirror_recon.report.charts import chart_url, new_chart, plan_axes
from mirror_recon.report.page import template

_MOST_CHARTED, _MOST_ROWS = 12, 100
_MOST_DOTS, _MOST_BARS, _MAP_CELLS = 150, 50, 24
_TONES = {"pass": "#3f9d62", "undecided": "#e3ae3d", "fail": "#c63a44"}
_WIDE = 5.4, 3.0


def summary_page(name: str, entries: Sequence[Entry], series: Sequence[Series]) -> str:
    """The HTML for the folder of this name."""
    return template("summary.html").render(
        name=name,
        entries=entries,
        times=[entry.time for entry in entries if entry.time],
        left_out=[entry for entry in entries if not entry.judged],
        types=[_section(one, charted=at < _MOST_CHARTED) for at, one in enumerate(series)],
        most_rows=_MOST_ROWS,
    )


def _section(series: Series, charted: bool) -> dict[str, Any]:
    spots = [spot for entry in series.entries for spot in entry.defects]
    rejecting = Counter(spot.kind for spot in spots if spot.rejects)
    hashes = {key: {entry.hashes.get(key) for entry in series.entries} - {None, ""} for key in ("recipe", "nominal")}
    return {
        "series": series,
        "charts": [chart for draw in (_verdicts, _form, _clusters, _peel) if (chart := charted and draw(series))],
        "kinds": [(kind, n, rejecting[kind]) for kind, n in Counter(spot.kind for spot in spots).most_common()],
        "rejected": [entry for entry in reversed(series.entries) if entry.verdict != "pass"],
        "repeats": sorted(series.repeats.values(), key=lambda one: (len(one.verdicts) < 2, -(one.sigma or 0))),
        "versions": {key: len(found) for key, found in hashes.items() if len(found) > 1},
    }


def _batches(count: int, most: int) -> tuple[Array, Array]:
    """The first index and the size of each of at most so many runs of results."""
    starts = np.arange(0, count, -(-count // most))
    return starts, np.diff(starts, append=count)


def _over_time(series: Series, label: str) -> Any:
    axes = new_chart(*_WIDE)
    axes.set(xlabel="Result, in the order of time", ylabel=label, xlim=(0.4, len(series.entries) + 0.6))
    axes.locator_params("x", integer=True, min_n_ticks=1)
    return axes


def _with_legend(axes: Any) -> str:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0)
    return chart_url(axes)


def _verdicts(series: Series) -> tuple[str, str]:
    axes, (starts, sizes) = _over_time(series, "Share (%)"), _batches(len(series.entries), _MOST_BARS)
    verdicts, below = np.array([entry.verdict for entry in series.entries]), np.zeros(len(starts))
    for verdict, tone in _TONES.items():
        share = 100 * np.add.reduceat((verdicts == verdict).astype(int), starts) / sizes
        axes.bar(starts + (sizes + 1) / 2, share, 0.9 * sizes, below, color=tone, label=verdict)
        below = below + share
    return "Verdicts" + f", by runs of {sizes[0]:,}" * int(sizes[0] > 1), _with_legend(axes)


def _trend(axes: Any, values: Array, reduce: np.ufunc, label: str) -> None:
    starts, sizes = _batches(len(values), _MOST_DOTS)
    axes.plot(starts + (sizes + 1) / 2, reduce.reduceat(values, starts), ".-", lw=1, label=label)


def _worst_of(series: Series) -> str:
    size = _batches(len(series.entries), _MOST_DOTS)[1][0]
    return f", the worst of each {size:,}" if size > 1 else ""


def _form(series: Series) -> tuple[str, str] | None:
    if not any(entry.deviation for entry in series.entries):
        return None
    axes = _over_time(series, "Deviation (µm)")
    lowest, highest, rms = 1e6 * np.array([entry.deviation or (np.nan,) * 3 for entry in series.entries]).T
    for values, reduce, label in ((highest, np.fmax, "highest"), (rms, np.fmax, "RMS"), (lowest, np.fmin, "lowest")):
        _trend(axes, values, reduce, label)
    limits = np.array([1e6 * (entry.tolerance or np.nan) for entry in series.entries])
    if np.isfinite(limits).any():
        for sign, label in ((1, "tolerance"), (-1, "")):
            edges = np.arange(len(limits) + 1) + 0.5
            axes.step(
                edges, sign * np.append(limits, limits[-1]), "--", where="post", color="#5a6675", lw=1, label=label
            )
    return f"Form{_worst_of(series)}", _with_legend(axes)


def _peel(series: Series) -> tuple[str, str] | None:
    bands = [band for band in BANDS if any(band in entry.peel for entry in series.entries)]
    if not bands:
        return None
    axes = _over_time(series, "RMS height (µm)")
    for band in bands:
        heights = np.array([entry.peel.get(band, (np.nan,))[0] for entry in series.entries])
        _trend(axes, 1e6 * heights, np.fmax, f"{band} mm")
    axes.set_ylim(bottom=0)
    return f"Orange peel{_worst_of(series)}", _with_legend(axes)


def _clusters(series: Series) -> tuple[str, str] | None:
    """Results without the part's frame are left out if others have it. A part counts once, with its last scan."""
    latest = list({entry.serial or entry: entry for entry in series.entries}.values())
    framed = [entry for entry in latest if entry.box is not None]
    places = 1e3 * np.array([spot.position for entry in framed or latest for spot in entry.defects])
    if not len(places):
        return None
    box = 1e3 * np.median([entry.box for entry in framed if entry.box is not None], 0) if framed else places
    low, high = np.vstack([box, places]).min(0) - 1, np.vstack([box, places]).max(0) + 1
    axes = new_chart(*_WIDE)
    shown = plan_axes(axes, high - low if framed else np.array([1, 1, 0]))
    cell = (high - low)[shown].max() / _MAP_CELLS
    edges = [np.linspace(low[axis], high[axis], max(round((high - low)[axis] / cell), 1) + 1) for axis in shown]
    counts = np.histogramdd(places[:, shown], edges)[0].T
    axes.set_facecolor("#eef1f4")
    cells = axes.pcolormesh(*edges, np.ma.masked_equal(counts, 0), cmap="YlOrRd", vmin=0, vmax=counts.max())
    axes.figure.colorbar(cells, label="Defects", ticks=np.unique(np.linspace(0, counts.max(), 5).astype(int)))
    if not framed:
        axes.invert_yaxis()
    return f"Where defects lie, in the {'part' if framed else 'camera'}'s frame", chart_url(axes)

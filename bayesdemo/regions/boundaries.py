"""Carries today's boundaries back through mergers and splits."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayesdemo.demography.ages import ratio
from bayesdemo.errors import Notes
from bayesdemo.regions.counts import Counts, some

# The people that some regions lose and others gain agree within this share of them.
_AGREEMENT = 0.15


def on_latest_boundaries(counts: Counts, notes: Notes) -> Counts:
    """Where regions end or start, and the people lost in some turn up in others, the past is shared out anew."""
    periods = np.flatnonzero(counts.reported.any(axis=1))
    for before, now in pairwise(periods.tolist()):
        if change := _change(counts, before, now):
            counts = _recast(counts, now, *change, notes)
    return counts.of_regions(counts.reported.any(axis=0))


def _change(counts: Counts, before: int, now: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The regions that held some people before, and those that hold the same people now."""
    reported, (old, new) = counts.reported, np.nansum(counts.sizes[[before, now]], axis=-1)
    ended, started = reported[before] & ~reported[now:].any(axis=0), reported[now] & ~reported[:now].any(axis=0)
    lasting = reported[before] & reported[now]
    if not (ended.any() or started.any()):
        return None
    growth = np.log(new[lasting] / old[lasting]) if lasting.any() else np.zeros(1)
    old = old * np.exp(np.median(growth))
    usual = max(6 * np.median(np.abs(growth - np.median(growth))), 0.01)
    jumps = np.where(lasting & (np.abs(new - old) > usual * old), new - old, 0)
    moved, lost = max(old[ended].sum(), new[started].sum()), old[ended].sum() - new[started].sum()
    changed = np.zeros_like(lasting)
    while abs(lost) > _AGREEMENT * moved:
        nearest = np.abs(lost - jumps).argmin()
        if abs(lost - jumps[nearest]) >= abs(lost):
            return None
        changed[nearest], lost, jumps[nearest] = True, lost - jumps[nearest], 0
    return ended | changed, started | changed


def _recast(counts: Counts, now: int, old: np.ndarray, new: np.ndarray, notes: Notes) -> Counts:
    people = np.nan_to_num(counts.sizes[now, new])
    shares = np.where(
        people.sum(axis=0) > 0, ratio(people, people.sum(axis=0)), people.sum(axis=1)[:, None] / people.sum()
    )
    figures, estimated = ({name: each.copy() for name, each in d.items()} for d in (counts.figures, counts.estimated))
    for name, values in figures.items():
        pooled = values[:now, old].sum(axis=1, keepdims=True)
        values[:now, old], estimated[name][:now, new] = np.nan, new.sum() > 1
        values[:now, new] = pooled * shares
    text = f"By their sizes, {some(counts.regions[old])} became {some(counts.regions[new])} in {counts.years[now]}."
    if new.sum() == 1:
        notes.add(f"{text} Their earlier figures were added up.")
    else:
        notes.warn(
            f"{text} The new regions' own trends rest on the years since. To use the earlier ones too, give those rows "
            "the names of today's regions."
        )
    return replace(counts, figures=figures, estimated=estimated)

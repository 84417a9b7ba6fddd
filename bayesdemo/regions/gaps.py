"""Fills the gaps in the regions' figures, so that their sum is the whole in every period."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import pdtr

from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.regions.counts import Counts, some

_ROUNDS, _FEW = 12, 200
# A region's figures may be this many years out of date.
_STALEST = 5


def filled(counts: Counts, suppressed: dict[str, tuple[np.ndarray, float | None]], notes: Notes) -> Counts:
    """`suppressed` gives, for a column, the cells that are marked as withheld and the limit that they lie below."""
    _check_periods(counts, notes)
    figures: dict[str, np.ndarray] = {}
    estimated, withheld = dict(counts.estimated), {}
    for name, values in counts.figures.items():
        given = np.isfinite(values) | suppressed[name][0]
        # A cell that every region lacks in a period is a gap only if the counts are small enough to be left out.
        usual = (
            given.any(axis=(1, 2), keepdims=True) & given.any(axis=(0, 1)) & np.isfinite(counts.sizes).any(1)[:, None]
        )
        wanted = np.isnan(values) & (given.any(axis=1, keepdims=True) | usual)
        if wanted.any():
            weights = weights_of(next(iter(figures.values()))) if figures else np.ones_like(values)
            values = _with_small_counts(name, values, weights, wanted, counts, *suppressed[name], notes)
            wanted &= np.isnan(values) & np.isfinite(values).any(axis=1, keepdims=True)
        if wanted.any():
            expected = _expected(values, weights if figures else _own_structure(values))
            # Each cell keeps its own place in the region's people, but events are too few to tell that by.
            seen = _in_all(values, expected) if figures else ratio(values, expected)
            values = np.where(wanted, expected * _between_years(seen, counts.years), values)
            _note_missing(name, wanted & (weights > 0), values, counts, notes)
        figures[name], estimated[name] = values, estimated[name] | wanted
        withheld[name] = np.isnan(counts.figures[name]) & ~wanted & (values > 0)
    return replace(counts, figures=figures, estimated=estimated, withheld=withheld)


def weights_of(sizes: np.ndarray) -> np.ndarray:
    """The people behind each cell: its own, or else its region's in the years or cells that have any."""
    usual = ratio(np.nansum(sizes, axis=0), np.isfinite(sizes).sum(axis=0))
    return np.where(np.isfinite(sizes), sizes, np.where(np.isfinite(usual), usual, np.nansum(usual, axis=1)[:, None]))


def _expected(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weight, times a rate for each period and cell, times a factor for each region."""
    weighed, factor = np.where(np.isfinite(values), weights, 0), np.ones((values.shape[1], 1))
    for _ in range(8):
        rate = ratio(np.nansum(values, axis=1), (weighed * factor).sum(axis=1), 0)[:, None]
        factor = ratio(np.nansum(values, axis=(0, 2)), (weighed * rate).sum(axis=(0, 2)), 1)[:, None]
    return weights * rate * factor


def _own_structure(sizes: np.ndarray) -> np.ndarray:
    """Each region's mean in each cell or, in one that it never gives, what its size and the others' structure imply."""
    usual = ratio(np.nansum(sizes, axis=0), np.isfinite(sizes).sum(axis=0))[None]
    return np.broadcast_to(np.where(np.isnan(usual), _expected(usual, np.ones_like(usual)), usual), sizes.shape)


def _with_small_counts(
    name: str,
    values: np.ndarray,
    weights: np.ndarray,
    empty: np.ndarray,
    counts: Counts,
    marked: np.ndarray,
    limit: float | None,
    notes: Notes,
) -> np.ndarray:
    """A count that is withheld, or left out, for being small is given its expected value below the limit."""
    published = values[values >= 0]
    hidden, least = empty & marked & bool(limit), int((published == 0).any())
    if not hidden.any() and (published > 0).any():
        whole_numbers = (published % 1 == 0).all()
        limit = min(published[published > 0].min() if whole_numbers else 1, 20)
        # A region that gives nothing of this column in a period has not said that its counts are small.
        present = np.isfinite(values).any(axis=-1) | (counts.reported & ((weights * empty).sum(axis=-1) < _FEW))
        hidden = empty & present[..., None] & (_expected(values, weights) < 3 * limit + 2) & (limit > least)
        if hidden.any():
            taken = "none" if limit == 1 else f"below {limit:g}, the smallest count that is given"
            notes.add(
                f"{name} is empty in {hidden.sum():,} cells where few would be expected, and is taken as {taken}."
            )
    if not limit or not hidden.any():
        return values
    most = int(np.ceil(limit)) - 1
    values, least = np.where(hidden, most / 2, values), min(least, most)
    for _ in range(_ROUNDS if most else 0):
        mean = _expected(values, weights)[hidden]
        chance, shifted = (_at_most(most - by, mean) - _at_most(least - 1 - by, mean) for by in (0, 1))
        values[hidden] = np.clip(
            mean * ratio(shifted, chance, np.inf), least, most, where=mean > 0, out=0 * mean + least
        )
    return values


def _at_most(count: int, mean: np.ndarray) -> np.ndarray:
    return pdtr(count, mean) if count >= 0 else np.zeros_like(mean)


def _in_all(events: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each region's events in each period, over those expected, and drawn toward 1 where they are few."""
    seen, usual = (np.nansum(each, axis=-1, keepdims=True) for each in (events, expected + 0 * events))
    return np.where(usual > 0, (seen + _FEW) / (np.abs(usual) + _FEW), np.nan)


def _between_years(ratios: np.ndarray, years: np.ndarray) -> np.ndarray:
    """A line between the years that have a ratio, and level beyond them."""
    flat = ratios.reshape(len(years), -1).copy()
    gaps = np.isnan(flat).any(axis=0)
    flat[:, gaps] = pd.DataFrame(flat[:, gaps], years).interpolate("index", limit_direction="both").fillna(1)
    return flat.reshape(ratios.shape)


def _check_periods(counts: Counts, notes: Notes) -> None:
    reported = counts.reported[counts.reported.any(axis=1)]
    years = counts.years[counts.reported.any(axis=1)]
    last = np.where(reported, years[:, None], 0).max(axis=0)
    if (ended := last < years[-1] - _STALEST).any():
        raise InputError(
            f"The figures of {some(counts.regions[ended])} end by {last[ended].max()}, and the others' in {years[-1]}, "
            "and no region grew enough to have taken them in. Give those rows the name of the region that they "
            f"joined, leave them out, or stop the data with --until {last.min()}."
        )
    if (stale := last < years[-1]).any():
        notes.warn(
            f"There are no figures for {some(counts.regions[stale])} in {years[-1]}, so they start from an estimate, "
            f"and their intervals are too narrow. Add those figures, or stop the data with --until {last.min()}."
        )


def _note_missing(name: str, missing: np.ndarray, values: np.ndarray, counts: Counts, notes: Notes) -> None:
    if not missing.any():
        return
    text = (
        f"{name} is missing in {missing.sum():,} cells, of {some(counts.regions[missing.any(axis=(0, 2))])} in "
        f"{some(counts.years[missing.any(axis=(1, 2))])}. They were estimated, for the sum of the regions, and those "
        "periods do not count toward those regions' own trends."
    )
    share = ratio(np.nansum(np.abs(values) * missing, axis=(1, 2)), np.nansum(np.abs(values), axis=(1, 2)), 0)
    if share.max() > 0.25:
        worst = counts.years[share.argmax()]
        notes.warn(f"{text} In {worst} that is {share.max():.0%} of the whole. Give all regions for the same years.")
    else:
        notes.add(text)

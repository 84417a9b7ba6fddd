"""Finds the years that do not mean what they seem: incomplete ones, crises, and jumps in the number of women."""

import numpy as np
import xarray as xr

from bayesdemo.core import crises, phrases
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Arrays
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility import counts
from bayesdemo.fertility.filter import table, totals

# A last year is incomplete if it keeps less than this share of the TFR before it, and this many standard errors less.
_INCOMPLETE, _BEYOND_CHANCE = 2 / 3, 4.0
# A crisis moves log TFR by at least this much.
_LEAST_CRISIS = 0.12
# The number of women jumps if it changes by this much more than in the years on either side.
_LEAST_JUMP = 0.05
# Ages ending in 0 and 5 are heaped if their rates are this much above or below their neighbours'.
_HEAPING = 0.1
_SWITCH = "detect_crises=False"


def prepared(observed: xr.Dataset, typical: Arrays, noise: Prior, detect: bool, notes: Notes) -> xr.Dataset:
    """What the filters need, and `crisis_level`: the last log TFR, if that is of a crisis still under way."""
    left_out = observed["excluded"].values | observed["partial"].values
    if observed["partial"].any():
        years = phrases.listed(observed["time"].values[observed["partial"].values])
        notes.warn(f"The figures of {years} are marked as partial, and were left out. Give whole years to use them.")
    observed = observed.assign(jump=("time", _jumps(observed, notes)))
    if np.isnan((first := _counted(observed, left_out))["log_tfr"].values).all():
        raise InputError("No period that is fitted has rates at nearly all ages, so none has a TFR. Add the others.")
    _note_heaping(first, notes)

    incomplete = observed["partial"].values | _unreported(first, detect, notes)
    if (incomplete & ~left_out).any():
        first = _counted(observed, left_out := left_out | incomplete)
    found = _crises(first, typical, noise, notes) if detect else []
    latest = np.flatnonzero(first["log_tfr"].notnull().values)[-1]
    fitted = _counted(observed, left_out | np.isin(np.arange(len(left_out)), found)) if found else first
    crisis = {"crisis_level": float(first["log_tfr"][latest]) if latest in found else None}
    return fitted.assign(partial=("time", incomplete)).assign_attrs(crisis)


def _counted(observed: xr.Dataset, left_out: np.ndarray) -> xr.Dataset:
    with np.errstate(invalid="ignore", divide="ignore"):
        return counts.for_filters(observed, left_out)


def _unreported(fitted: xr.Dataset, detect: bool, notes: Notes) -> np.ndarray:
    """Years with no births where many were due, and last years with far too few."""
    years, women = fitted["time"].values, fitted["women"].values
    tfr = np.where(fitted["log_tfr"].isnull(), np.nan, fitted["tfr"].fillna(np.exp(fitted["log_tfr"])))
    empty = (tfr == 0) & (np.nanmean(tfr) * women > _BEYOND_CHANCE**2)
    if empty.any():
        notes.warn(
            f"There are no births at all in {phrases.listed(years[empty])}. That is taken to mean that none were "
            "reported, and those figures were left out. Remove the rows, or fill them in."
        )
    known = np.flatnonzero(~np.isnan(tfr) & ~empty)
    if detect and len(known) > 1:
        last, before = known[-1], min(tfr[known[-2]], tfr[known[-4:-1]].mean())
        chance = np.sqrt(before * np.exp(fitted["log_tfr"].values[last]) * fitted["tfr_variance"].values[last])
        allowed = _INCOMPLETE ** np.sqrt(years[last] - years[known[-2]])
        if tfr[last] < min(allowed * before, before - _BEYOND_CHANCE * chance):
            empty[last] = True
            notes.warn(
                f"The TFR of {years[last]} is {tfr[last]:.2f}, after {tfr[known[-2]]:.2f}. Its births look incomplete, "
                f"and were left out. If the fall is real, set the option {_SWITCH}."
            )
    return empty


def _jumps(observed: xr.Dataset, notes: Notes) -> np.ndarray:
    """A new census or a new boundary may move the rates, and says nothing of their trend."""
    jumps = np.zeros(observed.sizes["time"], dtype=bool)
    if "age" not in observed.dims or observed.attrs["step"] > 1 or len(jumps) < 4:
        return jumps
    women = observed["exposure"].values.sum(axis=1)
    changes = np.diff(np.log(np.where(women > 0, women, np.nan)))
    around = np.pad(changes, 1, mode="reflect")
    beyond = np.array([changes - around[:-2], changes - around[2:]])
    least = _LEAST_JUMP + _BEYOND_CHANCE / np.sqrt(np.fmax(women[1:], 1))
    jumps[1:] = (np.abs(beyond) > least).all(axis=0) & (np.abs(changes) > least) & (beyond.prod(axis=0) > 0)
    if jumps.any():
        notes.add(
            f"The number of women jumps in {phrases.listed(observed['time'].values[jumps])}, as after a new census or "
            "a change of boundary. The change in the TFR at that time does not count toward its trend or its noise."
        )
    return jumps


def _note_heaping(fitted: xr.Dataset, notes: Notes) -> None:
    if "age" not in fitted.dims or not np.isin(np.arange(24, 42), fitted["age"]).all():
        return
    births = (fitted["fertility_rate"] * fitted["exposure"]).sum("time")
    rates = fitted["fertility_rate"].mean("time") + 1e-6
    before, at, after = (np.log(rates.sel(age=np.arange(25, 41, 5) + by).values) for by in (-1, 0, 1))
    # Five-year rates that are repeated at each single age make steps, which are no heaps.
    is_stepped = np.abs(at - after).max() < _HEAPING / 2
    if not is_stepped and abs(np.mean(at - (before + after) / 2)) > _HEAPING + (1 + float(births.sel(age=40))) ** -0.5:
        notes.add(
            "Rates at ages that end in 0 or 5 stand apart from their neighbours', as when ages are rounded. The "
            "forecast keeps that pattern. Five-year groups would avoid it."
        )


def _crises(fitted: xr.Dataset, typical: Arrays, noise: Prior, notes: Notes) -> list[int]:
    """Dips, as in a war, and booms, as in a lucky year or after a sudden change of law."""
    record, rungs = totals.Record.of(fitted), table.ladder(noise)
    scored, known = record.scored, np.flatnonzero(~np.isnan(record.seen))
    if scored.sum() < 2 * crises.LONGEST_YEARS:
        return []
    predicted, scales, _ = totals.predictions(record, {**typical, "level_noise": rungs})
    fits = table.log_student((record.seen[:, None] - predicted)[scored], scales[scored], typical["freedom"]).sum(axis=0)
    # A calm record is judged as one of the usual noise would be, and the t's scale is less than its deviation.
    usual = max(rungs[fits.argmax()], typical["level_noise"]) * np.sqrt(1 + 2 / typical["freedom"])
    raised = record.with_each_raised(nudge := 1e-3)
    predicted, scales, _ = totals.predictions(raised, {**typical, "level_noise": usual})
    errors = (raised.seen - predicted)[scored] / scales[scored, :1]
    effects = (errors[:, 1:] - errors[:, :1])[:, known] / nudge
    score, information = effects.T @ errors[:, 0], effects.T @ effects + 1e-6 * np.eye(len(known))

    # Over several years, a sudden fall at the end of the data is more often a transition than a crisis.
    candidates, longest = np.arange(len(known) - (record.step > 1)), max(1, crises.LONGEST_YEARS // record.step)
    found: list[int] = []
    for sign, what in ((-1, "Fertility was far below its trend"), (1, "Fertility was far above its trend")):
        rest = np.setdiff1d(candidates, found)
        among = information[np.ix_(rest, rest)]
        runs = crises.find(sign * score[rest], among, least=_LEAST_CRISIS, longest=longest)
        crises.report(what, fitted["time"].values[known].tolist(), rest[runs], notes, switch=_SWITCH)
        found += rest[runs].tolist()
        # What is left to explain, once these have been allowed for.
        if found:
            explained = information[:, found] @ np.linalg.pinv(information[np.ix_(found, found)])
            score, information = score - explained @ score[found], information - explained @ information[found]
    return known[found].tolist()

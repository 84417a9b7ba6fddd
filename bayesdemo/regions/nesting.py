"""Finds the rows that are sums of other regions, such as provinces or the whole country, from their figures alone."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

# Published sums agree with their parts this closely, beyond what rounding explains.
_AGREEMENT = 0.002


def sums_among(names: Sequence[str] | np.ndarray, figures: Sequence[np.ndarray]) -> dict[int, list[int]]:
    """For each region that is a sum of others, the positions of the smallest regions that make it up.

    `names` are in the file's order. `figures` has a (region, cell) array for each column, the regions' sizes first.
    """
    sizes = np.nan_to_num(figures[0])
    totals, found = sizes.sum(axis=1), dict[int, list[int]]()
    order, combinations = np.argsort(totals, kind="stable"), _Combinations(sizes.shape[1])
    is_part, names = np.ones(len(names), dtype=bool), np.array(names)
    # A province of one district repeats its figures.
    for first, second in pairwise(order):
        if totals[first] and all(np.array_equal(each[first], each[second], equal_nan=True) for each in figures):
            found[int(first)], is_part[first] = [int(second)], False
    for at in order[is_part[order]]:
        guesses = [*_neighbours(at, totals, is_part), *_under_its_code(at, names, totals, is_part)]
        guesses += [np.flatnonzero(is_part & (np.arange(len(names)) != at))] if at == order[-1] else []
        for members in [*guesses, combinations.making(sizes[at])]:
            if len(members) > 1 and _adds_up(figures, members, at):
                found[int(at)], is_part[at] = sorted(map(int, members)), False
                break
        else:
            combinations.add(at, sizes[at])
    # With no level above them, regions that are alike are just that.
    return found if any(len(members) > 1 for members in found.values()) else {}


def _adds_up(figures: Sequence[np.ndarray], members: np.ndarray, at: int) -> bool:
    for column in figures:
        parts, whole = column[members], column[at]
        compared = np.isfinite(whole) & np.isfinite(parts).all(axis=0)
        if compared.sum() <= np.isfinite(whole).sum() / 10:
            if column is not figures[0]:
                continue  # too many are withheld to tell by them
            # Some part is always missing, as after a merger, so the half of the cells that agree best must decide.
            parts, gaps = np.nan_to_num(parts), np.abs(np.nansum(parts, axis=0) - whole) / (whole + 1)
            compared = gaps <= np.nanmedian(gaps)
        whole, parts = whole[compared], parts[:, compared]
        unit = next((unit for unit in (100, 10, 5) if not (parts % unit).any()), 0.1)
        size, rounding = np.abs(whole).sum(), unit * np.sqrt(len(parts) + 1) / 3 * np.count_nonzero(whole)
        if np.abs(parts.sum(axis=0) - whole).sum() > _AGREEMENT * size + min(rounding, 0.02 * size):
            return False
    return True


def _neighbours(at: int, totals: np.ndarray, is_part: np.ndarray) -> Iterator[np.ndarray]:
    """The rows just after it, and those just before, as far as they come nearest to its size."""
    for run in (np.arange(at + 1, len(totals)), np.arange(at - 1, -1, -1)):
        run = run[is_part[run]]
        if run.size:
            gaps = np.abs(totals[run].cumsum() - totals[at])
            if gaps.min() < 0.05 * totals[at]:
                yield run[: gaps.argmin() + 1]


def _under_its_code(at: int, names: np.ndarray, totals: np.ndarray, is_part: np.ndarray) -> Iterator[np.ndarray]:
    """Those whose code or name starts with its own: 12 or 12000 for 12001."""
    for start in {names[at], names[at].rstrip("0")}:
        members = np.flatnonzero(np.strings.startswith(names, start) & is_part & (totals < totals[at]))
        if abs(totals[members].sum() - totals[at]) < 0.05 * totals[at]:
            yield members


class _Combinations:
    """Least squares on the regions so far, which finds a sum in any order while there are fewer regions than cells."""

    def __init__(self, cells: int) -> None:
        self.members: list[int] = []
        self.basis, self.triangle = np.zeros((cells * 4 // 5, cells)), np.zeros((cells * 4 // 5,) * 2)

    def add(self, at: int, sizes: np.ndarray) -> None:
        count = len(self.members)
        along = self.basis[:count] @ sizes
        rest = sizes - along @ self.basis[:count]
        if count < len(self.basis) and (length := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(sizes):
            self.basis[count], self.triangle[: count + 1, count] = rest / length, [*along, length]
            self.members.append(at)

    def making(self, sizes: np.ndarray) -> np.ndarray:
        if not 1 < (count := len(self.members)) < len(self.basis):
            return np.array([], int)
        weights = solve_triangular(self.triangle[:count, :count], self.basis[:count] @ sizes)
        whole_numbers = np.abs(weights - weights.round().clip(0, 1)).max() < 0.4
        return np.array(self.members)[(weights > 0.5) & whole_numbers]

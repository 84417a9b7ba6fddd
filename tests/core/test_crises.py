import numpy as np
import pytest

from bayesdemo.core import crises
from bayesdemo.errors import Notes

YEARS = np.arange(30)


def found(excess):
    """In a random walk of 1.5% a year with 1% of noise, whose start is unknown."""
    covariance = 0.015**2 * np.minimum.outer(YEARS, YEARS) + 0.01**2 * np.eye(len(YEARS))
    series = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(len(YEARS))
    series[list(excess)] += list(excess.values())
    information = np.linalg.inv(covariance + 1)
    return crises.find(information @ series, information, least=0.05, longest=4)


@pytest.mark.parametrize(
    "excess", [{}, {10: 0.2}, {10: 0.2, 11: 0.3, 12: 0.2, 20: 0.15}, {27: 0.16, 28: 0.16, 29: 0.1}, {29: 0.15}]
)
def test_crises_of_one_or_several_years_are_found(excess):
    assert found(excess) == list(excess)


def test_a_rise_that_has_lasted_is_no_crisis():
    assert found(dict.fromkeys(range(22, 30), 0.17)) == []


def test_the_passing_part_fades_and_the_lasting_part_is_its_share():
    lasting, passing = crises.split(np.full((2, 3), 0.2), {"crisis_lasting": np.array([0.25, 1.0])})
    np.testing.assert_allclose(lasting[:, 0], [0.05, 0.2])
    np.testing.assert_allclose(crises.fade(passing, np.array([0.5, 0.5]), 2)[:, 0], [0.0375, 0])


def test_only_a_crisis_under_way_is_a_warning():
    notes = Notes()
    crises.report("Deaths were high", 1993 + YEARS, [10, 28, 29], notes, switch="detect_crises=false")
    assert ["in 2003" in text for text in notes.remarks] == [True]
    assert ["from 2021 to 2022" in text for text in notes.warnings] == [True]

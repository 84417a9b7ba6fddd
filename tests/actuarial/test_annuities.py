"""Each value against a sum by hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from bayesdemo.demography.life_table import from_rates
from bayesdemo.demography.survivors import from_probabilities
from bayesdemo.errors import InputError

# Of 1,000 aged 60, 900, 720 and 360 reach the next birthdays; of their spouses, 800 and 400.
SHORT = from_probabilities([0.1, 0.2, 0.5, 1], [60, 61, 62, 63])
SPOUSE = from_probabilities([0.2, 0.5, 1], [58, 59, 60])
V = 1 / 1.05
AGES = np.array([50, 55, 60, 65, 70, 75, 80])
OPEN = from_rates(0.004 * np.exp(0.11 * (AGES - 50)), AGES)
OTHER_OPEN = from_rates(0.003 * np.exp(0.11 * np.arange(36)), np.arange(50, 86))


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ({"escalation": 0.02}, 1 + 0.9 * 1.02 * V + 0.72 * (1.02 * V) ** 2 + 0.36 * (1.02 * V) ** 3),
        ({"escalation": 0.02, "arrears": True}, 0.9 * V + 0.72 * 1.02 * V**2 + 0.36 * 1.02**2 * V**3),
        ({"escalation": 0.02, "deferred": 2}, 0.72 * V**2 + 0.36 * 1.02 * V**3),
        ({"guaranteed": 3}, 1 + V + V**2 + 0.36 * V**3),
        ({"guaranteed": 6}, 1 + V + V**2 + V**3 + V**4 + V**5),
        ({"guaranteed": 2, "arrears": True}, V + V**2 + 0.36 * V**3),
        ({"guaranteed": 2, "deferred": 1}, 0.9 * (V + V**2) + 0.36 * V**3),
        ({"guaranteed": 2, "term": 3}, 1 + V + 0.72 * V**2),
        ({"interest": [0.01, 0.02, 0.04]}, 1 + 0.9 / 1.01 + 0.72 / 1.02**2 + 0.36 / 1.04**3),
        ({"interest": [0.01, 0.02]}, 1 + 0.9 / 1.01 + 0.72 / 1.02**2 + 0.36 / 1.02**3),
        ({"interest": pd.Series([0.01, 0.02])}, 1 + 0.9 / 1.01 + 0.72 / 1.02**2 + 0.36 / 1.02**3),
        ({"interest": {3: 0.04, 1: 0.01}}, 1 + 0.9 / 1.01 + 0.72 / (1.01 * 1.04**3) ** 0.5 + 0.36 / 1.04**3),
        ({"per_year": 2, "term": 1.5, "escalation": 0.1}, (1 + 0.95 * V**0.5 + 0.9 * 1.1 * V) / 2),
    ],
)
def test_an_annuity_on_four_ages(terms, by_hand):
    assert SHORT.annuity(60, **{"interest": 0.05} | terms) == pytest.approx(by_hand, rel=1e-12)


def test_two_lives_on_four_ages():
    terms = {"other": SPOUSE, "interest": 0.05}
    assert SHORT.joint_annuity(60, 58, **terms) == pytest.approx(1 + 0.9 * 0.8 * V + 0.72 * 0.4 * V**2)
    assert SHORT.reversionary_annuity(60, 58, **terms) == pytest.approx(0.1 * 0.8 * V + 0.28 * 0.4 * V**2)
    assert SHORT.reversionary_annuity(60, 58, **terms, guaranteed=2) == pytest.approx(0.28 * 0.4 * V**2)
    either = 1 + (1 - 0.1 * 0.2) * V + (1 - 0.28 * 0.6) * V**2 + 0.36 * V**3
    assert SHORT.last_survivor_annuity(60, 58, **terms) == pytest.approx(either)
    assert SHORT.joint_annuity([60, 61], 62, interest=0.05) == pytest.approx([1 + 0.9 * 0.5 * V, 1 + 0.8 * 0.5 * V])


def test_insurance_and_endowment_on_a_yield_curve():
    curve = [0.01, 0.02, 0.04]
    by_hand = 0.1 / 1.01 + 0.18 / 1.02**2 + 0.36 / 1.04**3 + 0.36 / 1.04**4
    assert SHORT.insurance(60, interest=curve) == pytest.approx(by_hand)
    assert SHORT.pure_endowment(60, interest=curve, term=2) == pytest.approx(0.72 / 1.02**2)


@pytest.mark.parametrize("age", [62.3, 79.5, 91])
@pytest.mark.parametrize("curve", [[0.03], np.linspace(0.01, 0.04, 40)], ids=["flat", "curve"])
def test_every_mix_of_terms_runs_on_into_the_open_group(age, curve):
    for per_year, arrears, deferred, guaranteed, term in product([1, 12], [0, 1], [0, 2.5], [0, 25], [None, 60]):
        number = np.arange((term or 400) * per_year)
        time = deferred + (number + arrears) / per_year
        years = np.arange(500)
        discount = np.exp(-np.interp(time, years, years * np.log1p(np.interp(years, years[1 : len(curve) + 1], curve))))
        paid = discount * 1.02 ** (number // per_year) / per_year
        needed = np.where(number < guaranteed * per_year, deferred, time)
        first, second = OPEN.survival(age, needed), OTHER_OPEN.survival(60, needed)
        terms = {"interest": curve, "escalation": 0.02, "per_year": per_year, "arrears": bool(arrears)}
        terms |= {"deferred": deferred, "guaranteed": guaranteed, "term": term}
        assert OPEN.annuity(age, **terms) == pytest.approx(paid @ first)
        assert OPEN.joint_annuity(age, 60, other=OTHER_OPEN, **terms) == pytest.approx(paid @ (first * second))


def test_many_ages_keep_their_order_and_shape():
    ages = np.random.default_rng(0).uniform(50, 95, (2, 150))
    values = OPEN.annuity(ages, interest=0.03, guaranteed=5)
    assert values[1, ::30] == pytest.approx([OPEN.annuity(age, interest=0.03, guaranteed=5) for age in ages[1, ::30]])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"escalation": 2}, "Write 2% as 0.02"),
        ({"escalation": 0.5}, "gain value faster"),
        ({"guaranteed": -1}, "whole number of payments"),
        ({"guaranteed": 10, "term": 5}, "longer than"),
        ({"interest": [0.01, 2.5]}, "Write 3% as 0.03"),
        ({"interest": [0.01, np.nan]}, "got nan"),
        ({"interest": []}, "list of spot rates"),
        ({"interest": "3%"}, "list of spot rates"),
        ({"interest": {2030: 0.01}}, "number of years"),
    ],
)
def test_terms_that_mean_nothing_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        OPEN.annuity(65, **{"interest": 0.03} | terms)

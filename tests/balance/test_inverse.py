"""Inverse projection."""

import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.balance import inverse


def projected(shares, tfr, life_expectancy, gain):
    """Births, deaths and net migration a head, as (flow, year)."""
    state, flows = {"shares": shares[None, None]}, []
    for year in zip(*np.broadcast_arrays(tfr, life_expectancy, gain), strict=True):
        now = dict(zip(("tfr", "life_expectancy", "gain"), np.array(year)[:, None], strict=True))
        state = inverse.step(np, state, None, now)
        flows.append([state[name][0] for name in ("births", "deaths", "net_migration")])
    return np.transpose(flows)


def test_inverse_projection_undoes_projection():
    births, deaths, still = np.full(5, 0.03), np.full(5, 0.012), np.zeros(5)
    shares = inverse.inverse_projection(births, deaths, still).shares[-1]
    tfr, expectancy, gain = np.linspace(4, 1.4, 30), np.linspace(60, 80, 30), np.linspace(0.02, -0.02, 30)
    later = projected(shares, tfr, expectancy, gain)
    found = inverse.inverse_projection(np.append(births, later[0]), np.append(deaths, later[1]), np.append(still, gain))
    np.testing.assert_allclose(found.tfr[5:], tfr, rtol=1e-9)
    np.testing.assert_allclose(found.life_expectancy[5:], expectancy, rtol=1e-9)
    np.testing.assert_allclose(later[2], np.expm1(gain), atol=5e-4)


def test_deaths_echo_a_baby_boom():
    shares, deaths = inverse.starting_shares(0.014, 0.012), []
    for boom in (0, 3):
        born, died, _ = projected(shares, 2.1 + boom * (np.arange(101) < 3), 80.0, 0.0)
        deaths.append(died * np.cumprod(1 + born - died) / (1 + born - died))
    extra = deaths[1] - deaths[0]
    assert extra[85] > 10 * extra[25] > 0


@pytest.mark.parametrize(("birth_rate", "death_rate"), [(0.048, 0.025), (0.025, 0.006), (0.009, 0.015)])
def test_the_first_ages_give_the_crude_rates_that_they_were_made_from(birth_rate, death_rate):
    shares = inverse.starting_shares(birth_rate, death_rate)
    assert shares.sum() == pytest.approx(1)
    assert shares[0] == pytest.approx(birth_rate, rel=0.15)
    found = inverse.inverse_projection(np.full(5, birth_rate), np.full(5, death_rate), np.zeros(5))
    assert np.abs(np.diff(found.life_expectancy)).max() < 0.6  # mortality need not lurch to make up for wrong ages


def test_totals_alone_recover_the_uns_fertility_and_life_expectancy(shared):
    totals = pd.read_csv(shared / "data" / "wpp_totals.csv.gz")
    truth = pd.read_csv(shared / "data" / "wpp_indicators.csv.gz").query("year == 2015").set_index("code")
    model = bd.Balance()
    for code in (900, 100, 392, 566, 76):
        data = totals.loc[totals["code"] == code, ["year", "population", "births", "deaths", "net_migration"]]
        implied = model.history(model.observe(data)[1]).sel(time=2015)
        assert float(implied["implied_tfr"]) == pytest.approx(truth["tfr"][code], rel=0.1)
        assert float(implied["implied_life_expectancy"]) == pytest.approx(truth["e0_both"][code], abs=3)

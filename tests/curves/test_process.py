"""The curve's forecast in PyMC, and in ArviZ."""

import pytest
from processes import assert_arviz_works, assert_one_process

from bayesdemo import MortalityCurve


@pytest.mark.filterwarnings("ignore:.*converge", "ignore:Estimated shape parameter")
@pytest.mark.parametrize("options", [{"law": "spline"}, {"law": "kannisto", "extend_to": 105}])
def test_pymc_and_the_fast_path_agree(population, options):
    fit = MortalityCurve(from_age=80, **options).fit(population("kannisto").drop(columns="truth"), draws=30)
    assert_one_process(fit, None)
    assert_arviz_works(fit)

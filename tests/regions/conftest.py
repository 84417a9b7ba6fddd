import pytest

import bayesdemo as bd

KEYS = ["year", "region", "sex", "age"]


@pytest.fixture(scope="session")
def made_up():
    return bd.example("made-up-regions")


@pytest.fixture(scope="session")
def censuses(made_up):
    return made_up.query("year % 5 == 4")[[*KEYS, "population"]]


@pytest.fixture(scope="session")
def deaths(made_up):
    return made_up.query("year >= 2013")[[*KEYS, "deaths", "exposure"]]

"""A finished fit is never lost to a name, even in a model that takes no care over it."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import toy

import bayesdemo as bd

HEADINGS = ["Marriages/divorces", "% change", "(a) marriages", "#marriages", "births ", "ж" * 300, "e\u0301", "a\udce0"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Careless(toy.RandomWalk):
    name = "careless"

    def prepare(self, table, notes):
        observed = super().prepare(table, notes)
        return observed.assign(dict.fromkeys(HEADINGS, observed["population"]))

    def replicate(self, observed, posterior, rng):
        whole = super().replicate(observed, posterior, rng)
        groups = whole.observed, whole.replicated, whole.log_likelihood
        named = ({name: group["change"].assign_attrs(long_name=name) for name in HEADINGS} for group in groups)
        return bd.Replication(*(group.assign(names) for group, names in zip(groups, named, strict=True)))


def test_any_heading_can_name_a_variable_of_a_saved_fit(tmp_path):
    fit = Careless().fit(toy.walk())
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.observed.identical(fit.observed)
    assert len(again.idata["observed_data"].data_vars) == len(HEADINGS) + 1
    assert again.idata["posterior_predictive"].equals(fit.idata["posterior_predictive"])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_files_name_need_not_be_text(command):
    name = os.fsdecode("раждания".encode("cp1251"))
    toy.walk().to_csv(f"{name}.csv", index=False)
    command(f"forecast random-walk {name}.csv --horizon 2 --no-report --out {name}")
    assert bd.load(Path(name, "fit.nc")).data.attrs["source"] == f"{name}.csv"

from codecs import BOM_UTF8
from pathlib import Path

import pandas as pd

from bayesdemo.batch.groups import folder_of

BATCH = "forecast random-walk places.csv --by place --horizon 2 --no-report --jobs 1"
QUICK = f"{BATCH} --method reference"


def written_at(group):
    return (Path("out") / folder_of(group) / "fit.nc").stat().st_mtime_ns


def test_results_do_not_depend_on_workers_or_order(command, places):
    table = places("north", "south", "east")
    command(BATCH)
    table.sample(frac=1, random_state=0).to_csv("places.csv", index=False)
    command(f"{BATCH} --jobs 2 --out shuffled")
    assert Path("shuffled/forecast.csv").read_text() == Path("out/forecast.csv").read_text()


def test_a_group_gets_what_it_would_get_alone(command, places):
    places("north", "south")
    command(BATCH)
    command("forecast random-walk places.csv --where place=south --horizon 2 --no-report --out alone")
    batch = pd.read_csv("out/forecast.csv")
    assert batch.columns[0] == "place"
    south = batch[batch.pop("place") == "south"].reset_index(drop=True)
    pd.testing.assert_frame_equal(south, pd.read_csv("alone/forecast.csv"))


def test_every_group_that_did_not_converge_is_named_first(command, places):
    places("a", "b")
    result = command("forecast random-walk places.csv --by place --horizon 2 --no-report --jobs 1 --draws 20")
    assert result.stderr.split("WARNING: ")[1].startswith("The sampler did NOT converge in 2 of the groups: a, b.")


def test_one_bad_group_is_reported_and_the_rest_finish(command, places):
    table = places("north", "south")
    table.loc[30, "population"] = -1
    table.to_csv("places.csv", index=False)
    result = command(BATCH.replace("--no-report", ""), expect=1)
    assert "FAILED: south" in result.stderr
    assert "32" in result.stderr
    assert set(pd.read_csv("out/forecast.csv")["place"]) == {"north"}
    index = Path("out/report.html").read_text()
    assert index.index("south") < index.index("north")
    assert f"{folder_of('north')}/report.html" in index


def test_a_fault_in_every_group_is_bad_input(command, places):
    places("north", "south").rename(columns={"population": "births"}).to_csv("places.csv", index=False)
    assert "No group could be fitted" in command(BATCH, expect=2).stderr


def test_only_groups_whose_data_settings_or_files_changed_are_fitted_again(command, places):
    names = ["same", "revised", "tampered"]
    table = places(*names)
    command(BATCH)
    first = {name: written_at(name) for name in names}
    table.loc[30, "population"] += 1
    table.to_csv("places.csv", index=False)
    (Path("out") / folder_of("tampered") / "forecast.csv").write_text("variable\n")
    assert "1 of them were kept" in command(BATCH).stdout
    assert [name for name in names if written_at(name) == first[name]] == ["same"]
    assert "kept" not in command(f"{BATCH} --seed 2").stdout


def test_awkward_names_stay_text(command, places, tmp_path):
    names = ["=SUM(A1)", "<script>", "../x", "NA", "007", "na", 'a,"b"']
    places(*names)
    command(QUICK)
    written = pd.read_csv("out/forecast.csv", dtype=str, keep_default_na=False)["place"]
    assert set(written) == {"'=SUM(A1)", *names[1:]}
    fits = list(tmp_path.rglob("finished.json"))
    assert len({fit.parent.name.lower() for fit in fits}) == len(names)
    assert {fit.parent.parent for fit in fits} == {tmp_path / "out" / "groups"}


def test_groups_of_sex_fill_the_sex_column(command, places):
    places("female", "male").rename(columns={"place": "sex"}).to_csv("places.csv", index=False)
    command(QUICK.replace("--by place", "--by sex"))
    table = pd.read_csv("out/forecast.csv")
    assert list(table.columns[:4]) == ["variable", "time", "sex", "age"]
    assert table["sex"].tolist() == ["female", "female", "male", "male"]


def test_names_outside_ascii_get_the_mark_that_excel_needs(command, places):
    places("north", "Пловдив")
    command(QUICK)
    assert Path("out/forecast.csv").read_bytes().startswith(BOM_UTF8 + b"place,variable")
    assert Path("out/forecast.csv").read_bytes().count(BOM_UTF8) == 1
    command(f"{QUICK} --where place=north")
    assert Path("out/forecast.csv").read_bytes().startswith(b"place,variable")


def test_an_earlier_runs_files_in_the_groups_folders_are_named(command, places):
    places("north")
    command(BATCH)
    assert f"{folder_of('north')}/fit.nc" in command(QUICK).stderr.split("earlier run")[1]


def test_an_input_in_a_groups_folder_is_not_overwritten(command, places):
    places("north")
    inside = Path("out") / folder_of("north") / "forecast.csv"
    inside.parent.mkdir(parents=True)
    Path("places.csv").rename(inside)
    assert "would overwrite" in command(QUICK.replace("places.csv", str(inside)), expect=2).stderr

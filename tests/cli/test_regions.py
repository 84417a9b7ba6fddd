import pandas as pd


def test_regions_combine_with_groups_in_one_table(command):
    rows = pd.MultiIndex.from_product(
        [["east", "west"], ["hill", "town", "vale"], range(2010, 2020), range(15, 50, 5)],
        names=["country", "county", "year", "age"],
    ).to_frame(index=False)
    rows.assign(births=50 + 20 * (rows["county"] == "hill"), exposure=1000).to_csv("births.csv", index=False)
    line = "forecast fertility births.csv --regions county --horizon 1 --method reference --no-report"
    assert len(command(f"{line} --where country=east").stdout.splitlines()) == 2
    command(f"{line} --by country --jobs 1")
    table = pd.read_csv("out/forecast.csv")
    assert table.columns[:3].tolist() == ["country", "region", "variable"]
    tfr = table.query("variable == 'tfr' and country == 'west'").set_index("region")["median"]
    assert tfr["hill"] > tfr["total"] > tfr["town"]

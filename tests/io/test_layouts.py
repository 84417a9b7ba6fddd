"""Small made-up tables in the layouts that offices publish."""

import datetime as dt
from math import inf

import pandas as pd
import pytest
from openpyxl import Workbook

from bayesdemo import io
from bayesdemo.errors import InputError
from bayesdemo.io.vocabulary.periods import ROMAN


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def hmd(country, what, *lines):
    title = f"{country}, {what}, \tLast modified: 01 May 2020;  Methods Protocol: v6 (2017)"
    return "\n".join([title, "", "Year   Age   Female   Male   Total", *lines, ""])


def test_hmd_deaths_and_exposures_are_joined(write, rows):
    deaths = write(
        hmd("Utopia", "Deaths (period 1x1)", "2000  0  1.50  2.00  3.50", "2000  1+  4.00  .  4.00"), "a.txt"
    )
    risk = write(hmd("Utopia", "Exposure to risk (period 1x1)", "2000  0  10  20  30", "2000  1+  40  0  40"), "b.txt")
    assert rows(io.read(deaths, risk)) == [
        ("year", "sex", "age", "age_width", "deaths", "exposure"),
        (2000, "female", 0, 1, 1.5, 10),
        (2000, "female", 1, inf, 4, 40),
        (2000, "male", 0, 1, 2, 20),
        (2000, "male", 1, inf, None, 0),
        (2000, "total", 0, 1, 3.5, 30),
        (2000, "total", 1, inf, 4, 40),
    ]


def test_files_of_different_countries_are_never_joined(write):
    deaths = write(hmd("Utopia", "Deaths (period 1x1)", "2000  0  1  2  3"), "a.txt")
    risk = write(hmd("Erewhon", "Exposure to risk (period 1x1)", "2000  0  10  20  30"), "b.txt")
    table = io.read(deaths, risk)
    assert set(table["country"]) == {"Utopia", "Erewhon"}
    assert table.dropna().empty


def test_a_year_in_which_the_border_moved(read, rows):
    text = hmd("Utopia", "Population size (abridged)", "1959-  0  1  2  3", "1959+  0  4  5  9", "1960  0  5  5  10")
    table = read(text, where={"sex": "total"})
    assert rows(table, "year", "population") == [(1959, 9), (1960, 10)]
    assert table.attrs["reference_date"] == "01-01"


def test_hmd_life_table_takes_its_sex_from_the_title(read, rows):
    text = """
        Utopia, Life tables (period 5x1), Males\tLast modified: 01 May 2020

        Year  Age  mx  lx  Lx  ex
        2000  0  0.010  100000  99100  70.1
        2000  1-4  0.001  99000  395000  69.8"""
    assert rows(read(text))[:2] == [
        ("year", "sex", "age", "age_width", "mx", "lx", "Lx", "ex"),
        (2000, "male", 0, 1, 0.01, 100000, 99100, 70.1),
    ]


def test_the_first_of_every_years_ages_heads_no_section(read):
    lines = [f"{year},{age},0.1\n" for year in (2000, 2001) for age in ("12-", 13, 14, 15)]
    assert list(read("Year,Age,ASFR\n" + "".join(lines))["age"]) == 2 * [12, 13, 14, 15]


def test_hfd(read, rows):
    text = "Utopia, Period fertility rates\nLast modified: 01/05/2020\nYear Age ASFR\n2000 12- 0.001\n2000 13 0.002\n"
    assert rows(read(text), "year", "age", "fertility_rate") == [(2000, 12, 0.001), (2000, 13, 0.002)]


EUROSTAT = """
    freq,unit,age,sex,geo\\TIME_PERIOD\t2019 \t2020
    A,NR,TOTAL,F,XA\t60 \t66 p
    A,NR,UNK,F,XA\t1 \t0
    A,NR,Y1,F,XA\t20 \t21 bep
    A,NR,Y2,F,XA\t: \t22
    A,NR,Y_LT1,F,XA\t10 e\t11
    A,NR,Y_OPEN,F,XA\t29 \t12
    A,NR,Y_LT1,F,XB\t: c\t5"""


def test_eurostat_tsv(read, rows, notes):
    table = read(EUROSTAT, "estat_demo_pjan.tsv", where={"geo": "xa"})
    assert rows(table, "year", "age", "age_width", "population") == [
        *((2019, 0, 1, 10), (2019, 1, 1, 20), (2019, 2, inf, 29)),
        *((2020, 0, 1, 11), (2020, 1, 1, 21), (2020, 2, 1, 22), (2020, 3, inf, 12)),
    ]
    assert table.attrs["reference_date"] == "01-01"
    assert "unknown age, holding 1 " in notes(table)
    assert "break in the series" in notes(table)


def test_the_total_over_ages_can_be_chosen(read, rows):
    table = read(EUROSTAT, "estat_demo_pjan.tsv", where={"age": "Total"})
    assert "age" not in table
    assert rows(table, "year", "population") == [(2019, 60), (2020, 66)]


def test_eurostat_files_are_joined_whatever_their_flags_and_flows(write, rows):
    head = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    deaths = write(head + "ESTAT:DEMO_MAGEC(1.0),01/05/24 11:00:00,A,NR,F:Females,Y5:5 years,XA:Utopia,2020,3,p\n", "a")
    people = write(
        head + "ESTAT:DEMO_PJAN(1.0),02/05/24 11:00:00,A,PER,F:Females,Y5:5 years,XA:Utopia,2020,900,\n", "b"
    )
    table = io.read(deaths, people, where={"geo": "XA"})
    assert rows(table, "year", "sex", "age", "deaths", "population") == [(2020, "female", 5, 3, 900)]


def test_eurostat_workbook_with_a_sheet_for_each_month(tmp_path, rows):
    def sheet(month, first):
        return [
            *(
                ["Dataset:", "Deaths (total) by month"],
                [],
                ["Unit of measure", None, "Number"],
                ["Month", None, month],
                [],
            ),
            *(["TIME", "2019", None, "2020", None], ["GEO (Labels)"], ["Utopia", first, None, first + 1, "p"]),
            *(["Erewhon", ":", None, 7, None], [], ["Special value"], [":", "not available"]),
        ]

    path = workbook(
        tmp_path / "book.xlsx",
        Summary=[["Contents"], ["a", "Total"]],
        a=sheet("Total", 900),
        b=sheet("January", 10),
        c=sheet("February", 20),
    )
    assert rows(io.read(path, where={"geo": "Utopia"}), "time", "deaths") == [
        *(("2019-01", 10), ("2019-02", 20), ("2020-01", 11), ("2020-02", 21))
    ]
    assert rows(io.read(path, sheet="a", where={"geo": "Utopia"}), "year", "deaths") == [(2019, 900), (2020, 901)]
    assert set(io.read(path)["GEO"]) == {"Utopia", "Erewhon"}


def test_wpp(read, rows, notes):
    table = read(
        """
        SortOrder,LocID,Location,VarID,Variant,Time,TPopulation1Jan,TPopulation1July,Births,Deaths,DeathsMale,LE15,NetMigrations
        1,900,Utopia,2,Medium,2019,771.172,781.293,13.596,5.354,3.001,61.1,-0.125
        1,900,Utopia,2,Medium,2020,785.414,788.001,13.719,6.546,3.502,60.3,0""",
        "WPP2020_Indicators.csv",
    )
    assert "--until 2019" in notes(table)
    assert rows(table, "year", "population", "deaths", "net_migration")[0] == (2019, 771.172, 5.354, -0.125)
    assert (table.attrs["unit"], table.attrs["reference_date"]) == ("thousands", "01-01")


def test_world_bank_with_several_indicators(read, rows):
    text = """
        "Data Source","World Development Indicators",

        "Last Updated Date","2024-05-01",

        "Country Name","Country Code","Indicator Name","Indicator Code","2019","2020",
        "Utopia","UTO","Population, total","SP.POP.TOTL","1995","2003",
        "Utopia","UTO","Net migration","SM.POP.NETM","","-4",
        "Erewhon","ERE","Population, total","SP.POP.TOTL","70","71","""
    assert rows(read(text), "Country Code", "year", "population", "net_migration") == [
        *(("UTO", 2019, 1995, None), ("UTO", 2020, 2003, -4), ("ERE", 2019, 70, None), ("ERE", 2020, 71, None))
    ]


def test_a_series_keeps_its_name(read, rows):
    assert rows(read("observation_date,POPTHM\n2001-01-01,5\n2001-02-01,6\n"))[:2] == [
        ("time", "POPTHM"),
        ("2001-01", 5),
    ]


def test_px_web_csv(read, rows):
    text = """
        "Live births by sex, month and year"

        "sex","month","2019","2020"
        "girls","January",1,2
        "girls","February",3,..
        "girls","Unknown",0,0"""
    assert rows(read(text), "time", "sex", "births") == [
        *(("2019-01", "female", 1), ("2019-02", "female", 3), ("2020-01", "female", 2), ("2020-02", "female", None))
    ]


PX = """
    CHARSET="ANSI";
    CODEPAGE="windows-1250";
    LANGUAGES="en","fi";
    TITLE="Deaths by region; "
    "sex and year";
    CONTENTS="Deaths";
    STUB="region","sex";
    STUB[fi]="alue","sukupuoli";
    HEADING="year";
    VALUES("region")="Plzeň";
    VALUES("sex")="men",
    "women";
    VALUES("year")="2019","2020";
    """


@pytest.mark.parametrize(
    "data",
    [
        'DATA=\n1.250 "-"\n3 ".."\n;',
        'CODES("sex")="1","2";\nKEYS("region")=VALUES;\nKEYS("sex")=CODES;\nDATA=\n"Plzeň","1",1.250 0\n'
        '"Plzeň","2",3 ".";',
    ],
)
def test_pc_axis(data, write, rows):
    assert rows(io.read(write(PX + data, "cube.px", "cp1250"))) == [
        ("region", "year", "sex", "deaths"),
        *(("Plzeň", 2019, "female", 3), ("Plzeň", 2019, "male", 1.25)),
        *(("Plzeň", 2020, "female", None), ("Plzeň", 2020, "male", 0)),
    ]


def test_pc_axis_cut_short(read):
    with pytest.raises(InputError, match="3 cells where its variables call for 4"):
        read(PX + "DATA=\n1 2 3")


def test_destatis_table(write, rows):
    text = """
        GENESIS-Tabelle: 00000-0001
        Bevölkerung: Utopia, Stichtag, Altersjahre, Geschlecht;;;;
        Bevölkerungsstand (Anzahl);;;;
        ;;Geschlecht;;
        ;;männlich;weiblich;Insgesamt
        31.12.2019;unter 1 Jahr;10;-;10
        31.12.2019;1-Jährige;11;12;23
        31.12.2019;2 Jahre und mehr;13;14;27
        31.12.2019;Insgesamt;34;26;60
        __________
        © Statistisches Bundesamt (Destatis), 2021
        Stand: 01.05.2021 / 10:00:00"""
    table = io.read(write(text, encoding="cp1252"), where={"sex": "female"})
    assert rows(table, "year", "age", "age_width", "population") == [
        (2019, 0, 1, 0),
        (2019, 1, 1, 12),
        (2019, 2, inf, 14),
    ]
    assert table.attrs["reference_date"] == "12-31"


def test_destatis_flat_file(read, rows):
    text = (
        "Statistik_Code;Zeit_Label;Zeit;1_Merkmal_Code;1_Merkmal_Label;1_Auspraegung_Code;1_Auspraegung_Label;"
        "2_Merkmal_Label;2_Auspraegung_Label;BEV002__Gestorbene__Anzahl;BEV002__Gestorbene__q\n"
        "12613;Jahr;2020;GES;Geschlecht;GESW;weiblich;Monate;März;41;e\n"
        "12613;Jahr;2020;GES;Geschlecht;GESW;weiblich;Monate;April;42;e\n"
    )
    assert rows(read(text)) == [("time", "sex", "deaths"), ("2020-03", "female", 41), ("2020-04", "female", 42)]


def test_ons_series_with_years_and_months_in_one_column(read, rows):
    text = """
        "Title","Some monthly count"
        "CDID","ABCD"
        "PreUnit",""
        "Unit",""
        "Release date","01-05-2024"
        "Important notes",""
        "2019","60"
        "2019 Q1","15"
        "2019 JAN","4"
        "2019 FEB","5"
        "2019 MAR","6"
        """
    assert rows(read(text)) == [("time", "ABCD"), ("2019-01", 4), ("2019-02", 5), ("2019-03", 6)]


def test_ine_long_table(read, rows):
    text = """
        Edad simple;Sexo;Periodo;Total
        Todas las edades;Mujeres;1 de julio de 2020;1.240.111
        0 años;Mujeres;1 de julio de 2020;170.250
        0 años;Mujeres;1 de julio de 2019;171.000
        100 y más años;Mujeres;1 de julio de 2020;987"""
    table = read(text, columns={"population": "Total"})
    assert rows(table, "year", "age", "population") == [(2019, 0, 171_000), (2020, 0, 170_250), (2020, 100, 987)]
    assert table.attrs["reference_date"] == "07-01"


def test_insee_workbook_with_a_sheet_for_each_year(tmp_path, rows):
    def sheet(year):
        title = [f"Population totale par sexe et âge au 1er janvier {year}"]
        head = ["Année de naissance", "Âge révolu", "Nombre d'hommes", "Nombre de femmes", "Ensemble"]
        return [
            title,
            [],
            head,
            [year - 1, 0, 5, 6, 11],
            [f"{year - 2} ou avant", "1 ou plus", 7, 8, 15],
            ["Champ : x"],
        ]

    table = io.read(workbook(tmp_path / "a.xlsx", **{"2019": sheet(2019), "2020": sheet(2020)}), where={"sex": "F"})
    assert rows(table, "year", "age", "population") == [(2019, 0, 6), (2019, 1, 8), (2020, 0, 6), (2020, 1, 8)]


def test_merged_headings_over_three_rows(read, rows):
    text = """
        Население по възраст, местоживеене и пол
        Възраст;2019;;;;2020;;;
        ;Общо;;В градовете;;Общо;;В градовете;
        ;мъже;жени;мъже;жени;мъже;жени;мъже;жени
        Общо;30;31;3;4;32;33;5;6
        0;10;11;1;2;12;13;3;4
        1 - 4;20;20;2;2;20;20;2;2"""
    assert rows(read(text, where={"age": 0}), "year", "sex", "population", "В градовете") == [
        *((2019, "female", 11, 2), (2019, "male", 10, 1), (2020, "female", 13, 4), (2020, "male", 12, 3))
    ]


def test_sections_headed_by_a_line_of_their_own(read, rows):
    text = """
        Кількість померлих за віком
        Вік;2019;2020
        Чоловіки;;
        0-4;1;2
        5 і старше;3;4
        Жінки;;
        0-4;5;6
        5 і старше;7;8"""
    assert rows(read(text, where={"year": 2020}), "sex", "age", "deaths") == [
        *(("female", 0, 6), ("female", 5, 8), ("male", 0, 2), ("male", 5, 4))
    ]


def test_years_as_lines_among_months(read, rows):
    text = "month,births\n2019,\nNovember,1\nDecember,2\n2020,\nJanuary,3\n"
    assert rows(read(text)) == [("time", "births"), ("2019-11", 1), ("2019-12", 2), ("2020-01", 3)]


def test_labels_written_once_for_a_run_of_rows(mortality, tmp_path, rows):
    mortality.set_index(["year", "sex", "age"]).to_excel(tmp_path / "merged.xlsx")
    assert rows(io.read(tmp_path / "merged.xlsx")) == rows(mortality)


@pytest.mark.parametrize("across", [["year"], ["age"], ["sex"], ["sex", "year"], ["year", "age"]])
@pytest.mark.parametrize("saved", ["frame", "csv", "flat"])
def test_any_dimensions_may_run_across(mortality, across, saved, read, rows):
    wide = mortality.set_index(["year", "sex", "age"]).unstack(across)
    if saved == "flat":
        wide.columns = [
            " ".join(f"{part} years" if part in range(99) else str(part) for part in levels) for levels in wide
        ]
    table = io.tidy(wide) if saved == "frame" else read(wide.to_csv())
    assert rows(table, *mortality) == rows(mortality, *mortality)


@pytest.mark.parametrize(
    "headings",
    [range(1, 13), [numeral.upper() for numeral in ROMAN], pd.date_range("2001", periods=12, freq="MS").strftime("%b")],
)
def test_months_across(headings, read):
    cells = ",".join(map(str, range(101, 113)))
    table = read(f"Year,{','.join(map(str, headings))},Total\n2019,{cells},1278\n2020,{cells},1278\n")
    assert list(table["time"]) == [f"{year}-{month:02d}" for year in (2019, 2020) for month in range(1, 13)]
    assert list(table["value"]) == 2 * list(range(101, 113))


def test_two_wide_files_are_named_by_their_file_names(write, rows):
    deaths = write(",2019,2020\n0,1,2\n1,3,4\n", "deaths.csv")
    risk = write("age,2019,2020\n0,10,20\n1,30,40\n", "my_exposures.csv")
    assert rows(io.read(deaths, risk))[:3] == [
        ("year", "age", "deaths", "exposure"),
        (2019, 0, 1, 10),
        (2019, 1, 3, 30),
    ]


def test_files_with_the_same_measure_are_stacked(write, rows):
    table = io.read(write("year,births\n2002,6\n", "b.csv"), write("Jahr;Geburten\n2001;5\n", "a.csv"))
    assert rows(table) == [("year", "births"), (2001, 5), (2002, 6)]


def test_single_ages_are_not_joined_to_groups(write):
    deaths = write("age,deaths\n0,1\n5,2\n10,3\n", "a.csv")
    risk = write("age,exposure\n" + "".join(f"{age},100\n" for age in range(12)), "b.csv")
    assert io.read(deaths, risk).dropna(subset=["deaths", "exposure"]).empty


def test_a_file_of_several_places_is_not_joined_to_a_file_of_one(write):
    with pytest.raises(InputError, match="--where country="):
        io.read(write("country,age,deaths\nA,0,1\nB,0,2\n", "a.csv"), write("age,exposure\n0,100\n", "b.csv"))


def test_workbook_dates_and_fractions_are_taken_as_stored(tmp_path, rows):
    lines = [["Date", "Births"], [dt.datetime(2019, 1, 31), 1.234], [dt.datetime(2019, 2, 28), 2.345]]
    assert rows(io.read(workbook(tmp_path / "a.xlsx", a=lines)), "time", "births") == [
        ("2019-01", 1.234),
        ("2019-02", 2.345),
    ]


def test_sheets_are_series_unless_one_is_chosen(tmp_path, rows):
    path = workbook(tmp_path / "a.xlsx", North=[["year", "births"], [2001, 5]], South=[["year", "births"], [2002, 6]])
    assert rows(io.read(path)) == [("sheet", "year", "births"), ("North", 2001, 5), ("South", 2002, 6)]
    assert rows(io.read(path, sheet=2)) == rows(io.read(path, sheet="south")) == [("year", "births"), (2002, 6)]
    with pytest.raises(InputError, match="Choose from: North, South"):
        io.read(path, sheet="East")


@pytest.mark.parametrize("total", ["2000,total,Total", "2000,,"])
def test_migration_given_only_as_a_total_is_kept(total, read, rows):
    text = f"year,sex,age,population,net_migration\n2000,female,0,5,\n2000,female,5,6,\n{total},,-3\n"
    assert rows(read(text), "sex", "age", "population", "net_migration") == [
        *(("female", 0, 5, None), ("female", 5, 6, None), ("total", 0, None, -3))
    ]


def test_rates_per_thousand_by_age_become_rates_per_person(read):
    assert read("age,Death rate (per 1000)\n0,4.5\n")["death_rate"].item() == pytest.approx(0.0045)
    assert read('age,"Deaths per 100,000"\n0,450\n')["death_rate"].item() == pytest.approx(0.0045)
    assert read("age,Births per 1000 women\n20,80\n")["fertility_rate"].item() == pytest.approx(0.08)
    assert read("year,Death rate (per 1000)\n2001,9.5\n")["death_rate"].item() == 9.5


def test_units_are_kept_and_mismatched_ones_named(read, rows, notes):
    table = read("year,Population at 31 December (thousands),Births (persons),Deaths\n2001,7900,68000,112\n")
    assert rows(table, "population", "births", "deaths") == [(7900, 68, 112)]
    assert (table.attrs["unit"], table.attrs["reference_date"]) == ("thousands", "12-31")
    assert "births is given in persons" in notes(table)
    assert "No unit is stated for deaths" in notes(table)
    assert read("year,population\n,billions\n2001,6.2\n").attrs["unit"] == "billions"


def test_causes_of_death(read):
    assert list(read("age,Deaths,Deaths_Cancer,exposure\n0,5,2,90\n")) == ["age", "deaths", "deaths_cancer", "exposure"]
    assert list(read("age,Cause of death,deaths\n0,12,5\n0,Other,6\n")["cause"]) == ["12", "Other"]


def test_life_table_columns_in_any_case(read):
    assert list(read("X,L(X),Q(X)\n0,100000,0.01\n1,99000,0.02\n")) == ["age", "lx", "qx"]
    assert list(read("Age,Lx\n0,100000\n1,99000\n")) == ["age", "lx"]
    assert list(read("AGE,LX,LX\n0,100000,99500\n")) == ["age", "lx", "Lx"]
    assert list(read("Age,Dx,Ex\n0,5,900\n")) == ["age", "deaths", "exposure"]


def test_column_names_the_rest(read, rows):
    text = "Aasta,Vanus,Surmad,deaths\n2001,0,5,1\n"
    table = read(text, columns={"year": "aasta", "age": "Vanus", "deaths": "SURMAD"})
    assert rows(table) == [("year", "age", "deaths", "original_deaths"), (2001, 0, 5, 1)]
    assert rows(read("year,North,South\n2001,5,6\n", columns={"value": "south"})) == [("year", "South"), (2001, 6)]


def test_years_below_a_heading_are_its_unit(read):
    assert list(read("age,mx,ex\nyears,per 1000,years\n0,4,71.5\n1,2,70.8\n").iloc[0]) == [0, 0.004, 71.5]


def test_years_of_birth_are_not_the_years_of_the_data(read):
    assert "year" not in read("Geburtsjahr,Alter,Bevölkerung\n2019,0,5\n2018,1,6\n2017,2,7\n")


def test_figures_that_look_like_years_are_not_headings(read, rows):
    table = read(",,2019,2020\nNorth,female,1995,2003\nNorth,male,2010,2011\n", where={"sex": "female"})
    assert rows(table, "year", "value") == [(2019, 1995), (2020, 2003)]


def test_percentages_are_not_taken_for_the_counts_in_the_title(read, rows):
    table = read("Population by age\nage,Female,,Male,\n,%,number,%,number\n0,49,490,51,510\n")
    assert rows(table, "sex", "population") == [("female", 490), ("male", 510)]
    assert read("Death rates, 95% sample\nage,2019\n0,0.004\n")["death_rate"].item() == 0.004


def test_a_wide_table_with_its_labels_last_or_a_line_of_sums(read, rows):
    expected = [("A", 2019, 1), ("A", 2020, 2)]
    assert rows(read("2020,2019,code,country\n2,1,a,A\n"), "country", "year", "value") == expected
    assert rows(read("country,code,2019,2020\nA,a,1,2\nTotal,,1,2\n"), "country", "year", "value") == expected


def test_life_tables_side_by_side(read, rows):
    text = "Males,,,Females,\nage,qx,,age,qx\n0,0.004,,0,0.003\n1,0.002,,1,0.001\n"
    assert rows(read(text, where={"age": 0})) == [("sex", "age", "qx"), ("female", 0, 0.003), ("male", 0, 0.004)]


def test_a_table_on_its_side(read, rows):
    assert rows(read("Year,2000,2001\nBirths,5,6\nDeaths,7,8\n"))[:2] == [("year", "births", "deaths"), (2000, 5, 7)]


def test_ilostat(read, rows):
    start = "Utopia,Labour force participation rate by sex and age (%),Sex: Male,Age (5-year bands)"
    lines = [f"{start}: {age},2020,{rate},\n" for age, rate in (("Total", 50.1), ("15-19", 12.345), ("65+", 3.2))]
    table = read("ref_area.label,indicator.label,sex.label,classif1.label,time,obs_value,note\n" + "".join(lines))
    assert rows(table, "sex", "age", "participation_rate") == [("male", 15, 12.345), ("male", 65, 3.2)]


def test_a_code_for_each_row_does_not_hide_a_subtotal(read, rows):
    ages = ["All ages", "0 years", "1 year", "0 to 1 years", "2 years and older"]
    lines = [f"2020,Utopia,Total - gender,{age},v{at},{at},\n" for at, age in enumerate(ages)]
    table = read("REF_DATE,GEO,Gender,Age group,VECTOR,VALUE,TERMINATED\n" + "".join(lines))
    assert io.value_columns(table) == ["value"]
    assert rows(table, "age", "value") == [(0, 1), (1, 2), (2, 4)]


def test_totals_and_spans_among_the_months(read, rows):
    text = "Year,Month,Value\n2019,Total,9\n2019,January,1\n2019,January - March,3\n2019,Q1,3\n2019,April,2\n"
    assert rows(read(text)) == [("time", "value"), ("2019-01", 1), ("2019-04", 2)]


def test_a_faulty_column_that_no_model_uses_is_left_out(read, notes):
    table = read("age,deaths,exposure,check\n0,1,10,5\n1,2,20,too few\n2,2,20,6\n")
    assert list(table) == ["age", "deaths", "exposure"]
    assert "'check'" in notes(table)

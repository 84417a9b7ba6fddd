"""Ages, periods and numbers, one label at a time."""

import datetime as dt
import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesdemo.demography.ages import AgeGroup, finest_partition, infer_widths, overlap
from bayesdemo.io.vocabulary.ages import parse_age, parse_ages
from bayesdemo.io.vocabulary.headings import parse_sex, understand
from bayesdemo.io.vocabulary.numbers import evident_decimal, parse_number
from bayesdemo.io.vocabulary.periods import Moment, parse_period, read_calendar

CASES = st.sampled_from([str, str.upper, str.lower, str.title])
RANGES = [
    *("{}-{}", "{} – {}", "{} to {}", "Y{}-{}", "Y{}T{}", "From {} to {} years", "{}_{}", "Age (5-year bands): {}-{}"),
    *("{} bis {} Jahre", "De {} à {} ans", "De {} a {} años", "{}–{} років", "от {} до {} лет", "{} - {} години"),
]
OPEN = [
    *("{}+", "{} +", "Y_GE{}", "{} and over", "{} years or over", "{}+ years", ">={}", "≥ {}", "{} Jahre und mehr"),
    *("{} ans ou plus", "{} y más años", "{} años y más", "{} і старше", "{} лет и старше", "{} и повече"),
    *("{} и повеќе", "{} plus", "{}+*"),
]
UNDER = [
    *("<{}", "Y_LT{}", "Under {}", "Less than {} years", "unter {} Jahr", "Moins de {} an", "Menos de {} año"),
    *("до {} року", "до {} года", "под {} година"),
]


@given(st.integers(0, 100), st.integers(1, 20), st.sampled_from(RANGES), CASES)
def test_an_age_range_has_its_width(lower, more, form, case):
    assert parse_age(case(form.format(lower, lower + more))) == (lower, more + 1)


@pytest.mark.parametrize("form", RANGES + OPEN + UNDER)
def test_every_form_of_age(form):
    expected = (5, 5) if form in RANGES else (5, math.inf) if form in OPEN else (0, 5)
    assert parse_age(form.format(5, 9)) == expected


@given(st.integers(1, 110), st.sampled_from(OPEN), st.sampled_from(UNDER), CASES)
def test_open_groups_at_either_end(age, above, below, case):
    assert parse_age(case(above.format(age))) == (age, math.inf)
    assert parse_age(case(below.format(age))) == (0, age)


@pytest.mark.parametrize(
    ("label", "age"),
    [
        *[(label, "total") for label in ("Total", "TOTAL", "All ages", "_T", "Insgesamt", "Todas las edades", "Общо")],
        *[(label, "unknown") for label in ("UNK", "Not stated", "Alter unbekannt", "No consta")],
        *[
            (label, None)
            for label in ("", "-1", "2.5", "9-5", "999", "0-6 days", "3 months", "Oct-14", "LE15", "1-4-9")
        ],
        ("Y_OPEN", "open"),
        ("Y7", (7, 1)),
        ("7-Jährige", (7, 1)),
        ("5 bis unter 10 Jahre", (5, 5)),
        ("12-", (12, 1)),
        ("100 -", (100, math.inf)),
    ],
)
def test_particular_ages(label, age):
    assert parse_age(label) == age


def test_ages_are_read_in_the_light_of_their_column():
    assert list(parse_ages(["0-5", "5-10", "10-15", "15+"]).values()) == [(0, 5), (5, 5), (10, 5), (15, math.inf)]
    assert parse_ages(["81-85", "over 85"])["over 85"] == (86, math.inf)
    assert parse_ages(["80-84", "over 85"])["over 85"] == (85, math.inf)


def test_a_skipped_age_is_not_a_wider_group():
    np.testing.assert_array_equal(infer_widths([0, 1, 2, 4, 5]), [1, 1, 1, 1, np.nan])
    np.testing.assert_array_equal(infer_widths([0, 1, 5, 10]), [1, 4, 5, np.nan])
    np.testing.assert_array_equal(infer_widths([15, 20, 25, 55, 60, 65]), [5, 5, 30, 5, 5, np.nan])


@given(st.sets(st.integers(0, 100), min_size=3, max_size=12), st.data())
def test_subtotals_never_displace_the_groups_that_they_add_up(bounds, data):
    edges = [*sorted(bounds), math.inf]
    groups = [AgeGroup(lower, upper - lower) for lower, upper in pairwise(edges)]
    spans = data.draw(st.lists(st.sets(st.sampled_from(edges), min_size=2, max_size=2), max_size=5))
    chosen = finest_partition(groups + [AgeGroup(min(span), max(span) - min(span)) for span in spans])
    assert chosen == groups
    assert not overlap(chosen)


DAYS = st.dates(dt.date(1750, 1, 1), dt.date(2200, 12, 31))
MONTH_FORMS = ["%Y-%m", "%YM%m", "%Y/%m", "%Y%m", "%m.%Y", "%m/%Y", "%b %Y", "%B %Y", "%Y %b", "%b-%Y", "%Y.%m"]
DATE_FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT00:00:00+02:00"]


@given(DAYS, CASES)
def test_a_period_is_the_same_however_it_is_written(day, case):
    for form in MONTH_FORMS:
        assert parse_period(case(day.strftime(form))) == Moment(day.year, 1, day.month), form
    for form in DATE_FORMS:
        assert parse_period(case(day.strftime(form))) == Moment(day.year, 0, day.month, day.day), form
    for form in ("{}-Q{}", "{}Q{}", "{} q{}", "{}K{}", "{}T{}", "Q{1} {0}", "{1}. Quartal {0}"):
        quarter = (day.month + 2) // 3
        assert parse_period(case(form.format(day.year, quarter))) == Moment(day.year, 3, 3 * quarter - 2), form


@given(st.integers(1800, 2100), st.integers(14, 40), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"]))
def test_a_monthly_column_shows_whether_its_days_come_first(year, length, form):
    days = [dt.date(year + at // 12, at % 12 + 1, 1) for at in range(length)]
    assert read_calendar([day.strftime(form) for day in days]).periods == {
        day.strftime(form): day.strftime("%Y-%m") for day in days
    }


@pytest.mark.parametrize(
    "names",
    [
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ENERO FEBRERO MARZO ABRIL MAYO JUNIO JULIO AGOSTO SEPTIEMBRE OCTUBRE NOVIEMBRE DICIEMBRE",
        "січень лютий березень квітень травень червень липень серпень вересень жовтень листопад грудень",
        "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
        "Януари Февруари Март Април Май Юни Юли Август Септември Октомври Ноември Декември",
        "јануари февруари март април мај јуни јули август септември октомври ноември декември",
    ],
)
def test_month_names(names):
    assert [parse_period(f"{name} 2003").month for name in names.split()] == list(range(1, 13))


@pytest.mark.parametrize("label", ["2019", "2019.0", "2019*", "2019 (p)", "2019¹", "2019 р.", "2019 [YR2019]", "X2019"])
def test_years(label):
    assert parse_period(label) == Moment(2019)


@pytest.mark.parametrize("label", ["", "19", "2019-13-01", "2019-02-30", "2019W05", "2019Q5", "2O19", "1-4", "2019.5"])
def test_what_is_no_period(label):
    assert parse_period(label) is None


STYLES = [(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", "."), (",", "\u00a0"), (",", "\u202f")]


@given(
    st.integers(-(10**12), 10**12), st.integers(0, 5), st.sampled_from(STYLES), st.sampled_from(["", " p", " be", "*"])
)
def test_a_number_is_the_same_however_it_is_written(digits, places, style, flag):
    decimal, thousands = style
    plain = f"{digits / 10**places:,.{places}f}"
    text = plain.translate({ord("."): decimal, ord(","): thousands}) + flag
    assert parse_number(text, decimal) == float(plain.replace(",", ""))
    assert evident_decimal([text]) in (decimal, None)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_exactly(value):
    assert parse_number(repr(value), ".") == value


@pytest.mark.parametrize(
    "cell", ["12k", "5 m", "<5", "1,23,4", "12 34", "1.2.3", "inf", "1e999", "#DIV/0!", "(12)", "1_0"]
)
def test_what_is_no_number(cell):
    assert parse_number(cell, ".") is None


@given(st.text(st.sampled_from("0123456789 .,-+/<>:YMQe²٣ab(") | st.characters(), max_size=12))
def test_no_text_breaks_a_parser(text):
    age, moment, number = parse_age(text), parse_period(text), parse_number(text, ",")
    assert not isinstance(age, AgeGroup) or (age.lower >= 0 and not age.width <= 0)
    assert moment is None or 1 <= moment.month <= 12
    assert number is None or not math.isinf(number)
    assert understand(text).key in (None, "year", "time", "month", "quarter", "sex", "age", "age_width")


@pytest.mark.parametrize(
    ("female", "male", "total"),
    [
        *(("F", "M", "T"), ("Women", "MEN", "Both sexes"), ("F:Females", "SEX_M", "Sex: Total")),
        *(
            ("weiblich", "männlich", "Insgesamt"),
            ("Femmes", "Hommes", "Ensemble"),
            ("Mujeres", "Hombres", "Ambos sexos"),
        ),
        *(("Жінки", "Чоловіки", "Обидві статі"), ("женщины", "мужчины", "Оба пола"), ("Жени", "Мъже", "Общо")),
        ("жени", "МАЖИ", "Вкупно"),
    ],
)
def test_sexes(female, male, total):
    assert [parse_sex(female), parse_sex(male), parse_sex(total)] == ["female", "male", "total"]


@pytest.mark.parametrize(
    "heading",
    [
        *("Infant deaths", "Deaths (under 5)", "Population density", "Population growth", "Birth rate"),
        *("Population (%)", "Total fertility rate", "Crude death rate", "Births per 1000 population", "Stillbirths"),
    ],
)
def test_a_related_quantity_is_not_taken_for_a_measure(heading):
    assert understand(heading).measure is None


def test_a_rule_of_asterisks_is_no_footnote_mark():
    assert parse_period("2019" + "*" * 100 + "?") == parse_period("2019?")

"""Publishers' files as downloaded, against pandas told the format of each."""

import numpy as np
import pandas as pd
import pytest
from public_data import public_file

from transcribe.data import Selection, read_columns, read_observations

OCCITANIE = ["09", "11", "12", "30", "31", "32", "34", "46", "48", "65", "66", "81", "82"]


@pytest.mark.parametrize(
    ("name", "time", "column", "form", "options"),
    [
        ("COVID19BE_HOSP.csv", "DATE", "TOTAL_IN_ICU", "ISO8601", {}),
        ("dpc-covid19-ita-regioni_lombardia_veneto.csv", "data", "deceduti", "ISO8601", {}),
        ("influenza_england_1978_school.csv", "date", "in_bed", "ISO8601", {}),
        ("occitanie_2020.csv", "date", "icu", "ISO8601", {}),
        ("occitanie_ars_cases_2020.csv", "date", "cumulative_cases", "ISO8601", {}),
        ("serie_historica_acumulados.csv", "FECHA", "UCI", "%d/%m/%Y", {"encoding": "latin-1"}),
        ("british_boarding_school.txt", "#t", "infected", None, {"sep": " "}),
        ("cops_gasoil.csv", "t", "y2", None, {}),
        ("cops_methanol.csv", "t", "y3", None, {}),
        ("cops_pinene.csv", "t", "y5", None, {}),
    ],
)
def test_each_file_loads(name, time, column, form, options):
    path = public_file(name)
    frame = pd.read_csv(path, **options).dropna(subset=[time])
    times = (pd.to_datetime(frame[time], format=form) - pd.Timestamp(0)).dt.days if form else frame[time]
    expected = frame.groupby(times)[column].sum(min_count=1)
    data = read_observations(path, Selection([column], sum=True))
    np.testing.assert_allclose(data.times, expected.index, rtol=1e-14)
    np.testing.assert_allclose(data.values[column], expected, rtol=1e-14)
    assert data.rows.sum() == frame[column].count()
    if form is None:
        np.testing.assert_array_equal(read_columns(path)[column], data.values[column])


def test_the_national_file_gives_the_regional_series():
    selection = Selection(["rea", "dc"], where={"sexe": ["0"], "dep": OCCITANIE}, sum=True)
    data = read_observations(public_file("spf_hospital_2020-11-03.csv"), selection)
    region = pd.read_csv(public_file("occitanie_2020.csv"))
    np.testing.assert_equal(dict(data.values), {"rea": region.icu.values, "dc": region.deaths.values})
    assert (data.rows.sum(), data.warnings) == (13 * len(region), ())

"""A flow logger's export, as it is really saved."""

import numpy as np
import pytest

from twin.errors import InputError
from twin.files.inflow import read_inflow

HOURS = np.arange(24)
FLOWS = (10.25 + HOURS).tolist()  # L/s


def means(tmp_path, header, row, column=None, time_column=None, unit=None, hours=HOURS):
    file = tmp_path / "inflow.csv"
    file.write_text("\n".join([header, *(row(int(h), FLOWS[h]) for h in hours)]), "utf-8")
    return read_inflow(file, column, time_column, unit).means(3600.0 * HOURS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,flow (L/s)", lambda h, q: f"{h}:00,{q}"),
        ("time,flow (m3/h)", lambda h, q: f"2026-01-05T{h:02}:00:00+01:00,{3.6 * q:.2f}"),
        ("Time,Flow L/s", lambda h, q: f"1/5/2026 {(h - 1) % 12 + 1}:00:00 {'AP'[h // 12]}M,{q}"),
        ("Datum;Zeit;Zulauf [l/s]", lambda h, q: f"05.01.2026;{h:02}:00;{str(q).replace('.', ',')}"),
        ("aika;virtaama (l/s)", lambda h, q: f"5.1.2026 {h}.00;{q}"),
        ("time,flow_lps", lambda h, q: f"2026-01-05{f' {h:02}:00' if h else ''},{q}"),
        ("hour,flow (L/s),pressure (m)", lambda h, q: f"{h},{q},40"),
        ("time,flow (L/s)", lambda h, q: f"{3600 * h},{q}"),
        ("time,flow (L/s)", lambda h, q: f"{46_027 + h / 24:.6f},{q}"),
        ("Logger 12\n\nflow (L/s),time", lambda h, q: f"{q},{h}h00"),
    ],
)
def test_spellings(tmp_path, header, row):
    assert means(tmp_path, header, row) == pytest.approx(FLOWS)


def test_columns_and_unit_can_be_named(tmp_path):
    found = means(tmp_path, "a,b,c", lambda h, q: f"1,{60 * q},{h}:00", "b", "c", "L/min")
    assert found == pytest.approx(FLOWS)


def test_a_short_gap_is_bridged(tmp_path):
    found = means(
        tmp_path, "time,flow (L/s)", lambda h, q: f"{h}:00,{'' if h in (4, 5) else q}", hours=HOURS[::-1]
    )
    assert found == pytest.approx(FLOWS)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,flow", lambda h, q: f"{h}:00,{q}", "names no unit of flow"),
        ("time,a (L/s),b (L/s)", lambda h, q: f"{h}:00,{q},{q}", "not clear which column"),
        ("time,flow (L/s)", lambda h, q: f"{h}:00,{-999 if h == 3 else q}", ":5: The flow is -999"),
        ("time,flow (L/s)", lambda h, q: f"{h}:00,{'err' if h == 3 else q}", ":5: .* not a number"),
        ("time,flow (L/s)", lambda h, q: f"{'Total' if h == 23 else f'{h}:00'},{q}", "'Total' is not a time"),
        ("time,flow (L/s)", lambda h, q: f"{h % 12}:00,{q}", "no reading for 13 hours after 11:00"),
        ("time,flow (L/s)", lambda h, q: "", "no reading"),
        ("", lambda h, q: f"{h}:00,{q}", "no header"),
    ],
)
def test_refusals(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        means(tmp_path, header, row)


def test_a_unit_that_contradicts_the_heading_is_refused(tmp_path):
    with pytest.raises(InputError, match="but `unit` is gpm"):
        means(tmp_path, "time,flow (L/s)", lambda h, q: f"{h}:00,{q}", unit="gpm")

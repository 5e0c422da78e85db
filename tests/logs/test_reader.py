"""The reader, on one small record saved in many ways."""

import codecs
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from twin.logs import reader
from twin.logs.log import Hints
from twin.models.errors import InputError

ROWS = [(2.0 * i, 1400.5, 1100.25 - 70 * i, 40.5 + i) for i in range(20)]
START = datetime.fromisoformat("2024-03-14 11:59:50")


def text(header="time,sp,pv,op", separator=",", time=lambda t: f"{t:g}", number=str, rows=ROWS):
    lines = [separator.join([time(t), *map(number, rest)]) for t, *rest in rows]
    return "\n".join([header.replace(",", separator), *lines] if header else lines) + "\n"


def stamps(spelling, start=START):
    return lambda t: (start + timedelta(seconds=t)).strftime(spelling)


LATE = stamps("%H:%M:%S", START.replace(hour=23))


def comma(value):
    return str(value).replace(".", ",")


def assert_is_the_record(log):
    assert np.column_stack([log.time, log.sp, log.pv, log.op]) == pytest.approx(np.array(ROWS), abs=1e-3)


SAME = {
    "plain": text(),
    "byte-order mark": codecs.BOM_UTF8 + text().encode(),
    "UTF-16": text(separator="\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "cp1252": text("Zeit [s],Sollwert [°C],Istwert [°C],Stellgröße OP [%]", ";").encode("cp1252"),
    "GBK": text("时间,液位设定_SP,液位测量_PV,阀门开度_OP").encode("gbk"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "decimal commas": text(separator=";", number=comma),
    "quoted decimal commas": text(number=lambda v: f'"{comma(v)}"'),
    "thousands commas": text(number=lambda v: f'"{v:,}"'),
    "thousands points": text(separator=";", number=lambda v: f"{v:,}".translate({44: 46, 46: 44})),
    "brackets": text(number=lambda v: str(v) if v > 0 else f"({-v})"),
    "aligned": text("# time (s),Set point,PV,OP", "     "),
    "aligned with commas": text(separator="  ", number=comma),
    "aligned with dates": text("Date Time,SP,PV,OP", " ", stamps("%Y-%m-%d %H:%M:%S")),
    "titles": "sep=,\nRig 3\nExported,2024-03-14,by,me\nSamples,20,20,20\n\n" + text(),
    "units row": text("Time,SP,PV,OP\nms,mm,mm,%", time=lambda t: f"{1000 * t:g}"),
    "group names": text("Clock,Tank,Tank,Pump\nTIME,SP,PV,OP"),
    "descriptions": text("time,SP,PV,OP\nwhen,wanted,found,given"),
    "tags": text("Timestamp,LIC101.SV,LIC101.PV,LIC101.MV"),
    "joined tags": text("t,TIC1Setpoint,TIC1PV,TIC1Out"),
    "unit joined to the name": text("TimeMs,sp,pv,op", time=lambda t: f"{1000 * t:g}"),
    "unit joined in capitals": text("TIMEMS,SP,PV,OP", time=lambda t: f"{1000 * t:g}"),
    "strange units": text("Time,SP,PV,OP\nmin,NTU,NTU,Hz", time=lambda t: repr(t / 60)),
    "short year first": text(time=stamps("%y-%m-%d %H:%M:%S", START.replace(hour=23))),
    "minutes": text("time_min,setpoint,pv,cv", time=lambda t: repr(t / 60)),
    "hours": text("Time [h],sp,pv,op", time=lambda t: repr(t / 3600)),
    "Unix milliseconds": text(time=lambda t: f"{1.7e12 + 1000 * t:.0f}"),
    "spreadsheet days": text("Date,sp,pv,op", time=lambda t: repr(45365.5 + t / 86400)),
    "day numbers and times": text("Date,Time,sp,pv,op", time=lambda t: f"{45365 + (t > 9)},{LATE(t)}"),
    "day numbers and shares": text("Date,Time,sp,pv,op", time=lambda t: f"45365,{0.5 + t / 86400}"),
    "ISO": text(time=stamps("%Y-%m-%dT%H:%M:%S.%fZ")),
    "change of offset": text(time=lambda t: stamps("%Y-%m-%d %H:%M:%S+0" + "21"[t > 9])(t - 3600 * (t > 9))),
    "AM and PM": text(time=stamps("%m/%d/%Y %I:%M:%S %p")),
    "either order, one day": text(time=stamps("03/04/2024 %H:%M:%S")),
    "either order, over midnight": text(time=stamps("%d/%m/%y %H:%M:%S", START.replace(day=4, hour=23))),
    "dots in the time": text(time=stamps("%d.%m.%Y %H.%M.%S")),
    "dashes in the time": text(time=stamps("%Y-%m-%d_%H-%M-%S")),
    "German minutes": text("Zeit in Minuten,sp,pv,op", time=lambda t: repr(t / 60)),
    "month by name": text(time=stamps("%d-%b-%y %H:%M:%S")),
    "time before date": text(time=stamps("%H:%M:%S %d.%m.%Y")),
    "two columns": text("Date,Time,sp,pv,op", time=stamps("%d.%m.%Y,%H:%M:%S", START.replace(hour=23))),
    "time of day over midnight": text(time=LATE),
    "minutes and seconds": text(time=stamps("%M:%S.0")),
    "newest first": text(rows=ROWS[::-1]),
    "ring buffer": text(rows=ROWS[8:] + ROWS[:8]),
    "stray row": text(rows=[*ROWS[:5], *ROWS[6:], ROWS[5]]),
    "repeated row": text(rows=[*ROWS[:5], (8, 0, 0, 0), *ROWS[4:]]),
    "repeated header": text(rows=ROWS[:3]) + text(rows=ROWS[3:]),
    "totals": text() + "Total,1,2,3\n,,,\n",
    "cut short": text() + "40,1400.5,3",
    "row for each tag": "Tag,Timestamp,Value\n"
    + "".join(
        f"FIC1.{tag},{stamps('%Y-%m-%d %H:%M:%S.%f')(t + late)},{value}\n"
        for t, *values in ROWS
        for tag, late, value in zip(("SP", "PV", "OP"), (0, 0.01, 0.02), values, strict=True)
        if tag != "SP" or t == 0
    ),
}


@pytest.mark.parametrize("way", SAME)
def test_every_way_of_saving_gives_the_same_record(read, way):
    assert_is_the_record(read(SAME[way]))


@pytest.mark.parametrize(
    ("content", "message", "hints"),
    [
        (text("time,sp,A.PV,B.PV"), "'A.PV' or 'B.PV'; choose with --pv", {"pv": "a.pv", "op": "4"}),
        (text("time,sp,foo,op"), "cannot tell the PV", {"pv": "FOO"}),
        (text("time,sp,output,input"), "swap places", {"pv": "output", "op": "input"}),
        (text(""), "no header", {"sp": "2", "pv": "3", "op": "4"}),
        (text("", time=lambda t: f"{t / 2},{t}"), "number the rows", {"time": "2", "sp": "3", "pv": "4", "op": "5"}),
        (text("n,sp,pv,op"), "--sample-time", {"sample_time": 2}),
        (text(time=lambda t: f"{1000 * t:g}"), "--time-unit", {"time_unit": "ms"}),
        (text("time (ticks),sp,pv,op"), "'ticks'", {"time_unit": "s"}),
        (text("Time (0.1 s),sp,pv,op", time=lambda t: f"{10 * t:g}"), "'0.1 s'", {"sample_time": 2}),
        (text("Time [2s],sp,pv,op"), "'2s'", {"time_unit": "s"}),
        (text("time_10ms,sp,pv,op", time=lambda t: f"{100 * t:g}"), "'time_10ms'", {"sample_time": 2}),
        (text("Time of day,sp,pv,op"), "'Time of day'", {"time_unit": "s"}),
        (text("Time in hours so far,sp,pv,op", time=lambda t: repr(t / 3600)), "--time-unit", {"time_unit": "h"}),
        (text(time=lambda t: f"{0.4 + t / 86400:.9f}"), "spreadsheet's days", {"time_unit": "d"}),
        (text(time=stamps("%H%M%S")), "without its colons", {"sample_time": 2}),
        (text(time=stamps("%Y%m%d%H%M%S")), "without its colons", {"sample_time": 2}),
        (text(time=stamps("%Y-%m-%d %I:%M:%S", START.replace(hour=12))), "goes back by 43198 s", {"sample_time": 2}),
        (text(time=lambda t: f"{1000 * t:g}", rows=ROWS[::-1]), "--sample-time", {"sample_time": 2}),
        (text(time=stamps("%M:%S")), "mm:ss or hh:mm", {"time_unit": "s"}),
        (text(time=lambda t: f"{t % 20:g}"), "goes back by 18 s on line 12", {"sample_time": 2}),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, message, hints):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_is_the_record(read(content, **hints))


def test_day_or_month_first_is_asked_where_it_matters(read):
    content = "date,pv\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n"
    with pytest.raises(InputError, match=r"'01/02/2024' could have the day or the month first.*--date-order"):
        read(content)
    assert list(read(content, date_order="mdy").time / 86400) == [0, 1, 2]
    assert list(read(content, date_order="dmy").time / 86400) == [0, 29, 60]


def test_a_comma_before_three_digits_is_asked_about_unless_the_log_shows_its_meaning(read):
    content = "time;pv\n0;1,250\n1;1,375\n"
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert read(content, decimal="comma").pv[0] == 1.25
    assert read(content, decimal="point").pv[0] == 1250
    assert read(content.replace("\n1;", "\n0,5;")).pv[0] == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,pv\n", "no rows of numbers"),
        (bytes(range(32)) * 50, "neither text nor a workbook"),
        (b"PK\x03\x04 and no more", "cannot be opened as a workbook"),
        (text(number=comma), "both separator and decimal mark"),
        (text().replace("\n8,", '\n8,"'), "line 6 opens a quotation mark"),
        (text().replace("\n", " ") * 300, "a line of more than"),
        ("time,pv,op\n0,off,1\n1,off,2\n", "holds no numbers"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_gaps_and_skipped_rows_are_counted(read):
    log = read("time,pv,op\n0,1,5\n1,NULL,\n2,#REF!,6\n?,4,6\n4,5\n5,6,7\n6,7,8\n7,3.4e38,8\n8,9,9\n")
    assert list(log.time) == [0, 1, 2, 5, 6, 7, 8]
    assert list(np.nan_to_num(log.pv, nan=-1)) == [1, -1, -1, 6, 7, -1, 9]
    assert list(log.op) == [5, 5, 6, 7, 8, 8, 9]
    for told in ("1 row with too few", "1 row with no readable time", "3 rows, such as '#REF!' on line 4"):
        assert told in read.notes


@pytest.mark.parametrize("step", [0.0002, 0.0025, 1, 10, 50])
def test_plain_seconds_are_not_doubted(read, step):
    assert read(text(time=lambda t: f"{step * t / 2:g}")).time == pytest.approx(step * np.arange(20))


def test_a_failure_code_is_a_gap_unless_the_signal_comes_near_it(read):
    log = read("time,pv,op\n0,21,5\n1,-9999,32767\n2,22,6\n3,23,6\n")
    assert (list(np.isnan(log.pv)), list(log.op)) == ([False, True, False, False], [5, 5, 6, 6])
    assert "'-9999' on line 3" in read.notes
    assert read("time,pv\n0,9000\n1,9999\n2,9500\n").pv[1] == 9999


def test_rows_that_share_a_coarse_clock_are_spread(read):
    log = read(text(time=lambda t: stamps("%Y-%m-%d %H:%M")(5 * t + 20)))
    assert log.time == pytest.approx(10 * np.arange(20))


def test_a_named_signal_brings_the_others_of_its_loop(read):
    log = read("time,A.PV,A.OP,B.PV,B.OUT\n0,1,2,3,4\n1,1,2,3,4\n", pv="B.PV")
    assert (log.pv[0], log.op[0]) == (3, 4)
    assert "PV is 'B.PV', OP is 'B.OUT'" in read.notes


def test_the_op_goes_before_the_mv_and_plant_time_before_the_wall_clock(read):
    log = read("time,pv,mv,op,timestamp\n0,1,72,50,2024-01-01 10:00:00\n60,1,72,50,2024-01-01 10:00:01\n")
    assert (log.op[0], log.time[1]) == (50, 60)


def test_without_a_header_the_column_that_steps_is_the_op(read):
    log = read("".join(f"{i},{20 + i * i},{5 * (i > 3)}\n" for i in range(30)), needs_op=True)
    assert (log.pv[-1], log.op[-1], log.guessed) == (861, 5, {"pv", "op"})


def test_wincc_rows_that_are_not_valid_are_left_out(read):
    rows = [f'"Level";"02.10.2023 17:45:{i:02}";{i},5;{1 - (i == 2)};{45201739809 + 11.574 * i:.0f}' for i in range(6)]
    trailer = ['"$RT_OFF$";"02.10.2023 17:45:07";0;2;45201739890', '"$RT_COUNT$";8;;;;']
    log = read("\n".join(['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', *rows, *trailer]))
    assert list(log.time) == [0, 1, 2, 3, 4, 5]
    assert list(np.nan_to_num(log.pv)) == [0.5, 1.5, 0, 3.5, 4.5, 5.5]


def test_labview_gives_its_spacing_and_units_in_its_titles(read):
    titles = "LabVIEW Measurement\t\nSamples\t4\t4\t\nY_Unit_Label\tmm\tV\t\nX0\t0,0\t0,0\t\nDelta_X\t0,250\t0,250\t\n"
    log = read(titles + "***End_of_Header***\t\t\t\nX_Value\tLevel\tPump\tComment\n" + "\t1,5\t2,25\n" * 4)
    assert (list(log.time), log.pv[0], log.op[0]) == ([0, 0.25, 0.5, 0.75], 1.5, 2.25)
    assert log.units == {"pv": "mm", "op": "V"}


@pytest.mark.parametrize("time", [float, lambda t: START + timedelta(seconds=t), lambda t: timedelta(seconds=t)])
def test_a_workbook_is_read_from_its_longest_sheet(read, tmp_path, time):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Step test"], [], ["Time", "SP", "PV", "OP"], *([time(t), *rest] for t, *rest in ROWS)):
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    content = (tmp_path / "log.xlsx").read_bytes()
    assert_is_the_record(read(content))
    with pytest.raises(InputError, match="no sheet 'Dat'"):
        read(content, sheet="Dat")


def test_the_limits_on_size_are_refused(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(reader.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        reader.read_log(tmp_path / "huge.csv", Hints(), print)
    with zipfile.ZipFile(tmp_path / "vast.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(InputError, match="spans more than the limit"):
        reader.read_log(tmp_path / "vast.xlsx", Hints(), print)
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        read(text() + "\n" * 5_000_000)


PIECES = st.sampled_from(
    [
        *',;\t \n\n"-.:/0159e\0',
        *("time", "pv", "op", "Tag", "Value", "NULL", "1e29", "1e-320", "inf", "12:30", "PM", "+99:99", "(h)"),
        *("2024-01-31", "31/12/99", "0000-00-00", "Delta_X", "Validity", "é", "٣"),
    ]
)


@st.composite
def damaged_logs(draw):
    content = draw(st.sampled_from(list(SAME.values())))
    content = content.encode() if isinstance(content, str) else content
    content = content[: draw(st.sampled_from([None, 60, 120, 250]))]
    for _ in range(draw(st.integers(0, 5))):
        place = draw(st.integers(0, len(content)))
        content = content[:place] + draw(PIECES).encode() + content[place + draw(st.integers(0, 12)) :]
    return content


@pytest.mark.slow
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.one_of(damaged_logs(), st.lists(PIECES, max_size=60).map("".join), st.binary(max_size=200)),
    st.sampled_from([{}, {"pv": "2"}, {"time": "1", "pv": "3"}, {"sample_time": 1, "pv": "1"}, {"needs_op": True}]),
)
def test_any_file_gives_a_sound_log_or_a_message(read, content, hints):
    try:
        log, message = read(content, **hints), None
    except InputError as error:
        log, message = None, str(error)
    if log is None:
        assert "log.csv: " in message
        return
    assert log.time[0] == 0
    assert np.all(np.diff(log.time) > 0)
    assert np.isfinite(log.pv).sum() >= 2
    for signal in (log.time, log.sp, log.op):
        assert signal is None or (len(signal) == len(log.pv) and np.isfinite(signal).all())


@pytest.mark.parametrize(("word", "modes"), [("MAN.", [1, 1, 0]), ("Cascade", None)])
def test_a_column_of_modes_is_read_if_its_words_are_known(tmp_path, word, modes):
    (path := tmp_path / "log.csv").write_text(f"time,pv,mode\n0,1,Auto\n1,2,\n2,3,{word}\n")
    notes = []
    found = reader.read_log(path, Hints(), notes.append).mode
    assert (found if found is None else found.tolist()) == modes
    assert any("'Cascade' on line 4" in note for note in notes) == (modes is None)

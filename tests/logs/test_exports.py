"""What particular programs write."""

import openpyxl
import pytest

from tests.logs.records import ROWS, assert_is_the_test, at, clock, iso, lines
from twin.models.errors import InputError

STUDIO = (
    'Controller Name:,"Line1"\nTrend Tags:,2\nSample Period:,"2000" ms\nStart Time:,"03/14/2024","09:00:00;000"\n'
    'Pre-Samples:,0\n\nHeader:,"Date","Time","Program:Main.Loop[1].PV","Program:Main.Loop[1].CV"\n'
)
FLUX = (
    "#group,false,false,true,true,false,false,true\n#datatype,string,long,dateTime:RFC3339\n#default,_result,,,,,,\n"
    ",result,table,_start,_stop,"
)
RANGE = f"{iso(0)},{iso(60)}"
STEPS = [ROWS[0], ROWS[5]]
EVERY_2_S = {"sample_time": 2}

FORMS = {
    "Studio 5000": STUDIO + lines(lambda t, y, u: f"Data,{at(t, '%m/%d/%Y,%H:%M:%S')};250,{y},{u}"),
    "Studio 5000, quoted": STUDIO + lines(lambda t, y, u: f'Data,"2024/03/14","{at(t, "%X")};250",{y},{u}'),
    "three digits after a clock": "Time;OP;PV\n" + lines(lambda t, y, u: f"{at(t, '%X')};{u:03.0f};{y}"),
    "TIA Portal": 'Sample,X(ms) [24.10.0049 10:10:51 348 UTC],"ScaledInput[%IW112]",Output[%]\n'
    + lines(lambda t, y, u: f"{t / 2:g},{1000 * t - 4000:g},{y},{u}"),
    "TIA Portal, in seconds": "Sample;X(s) [14.03.2024 09:00:00 141 UTC];ScaledInput[°C];Output[%]\n"
    + lines(lambda t, y, u: f"{t / 2:g};{t};{y};{u}".replace(".", ",")),
    "a PLC's long date": "time,pv,op\n" + lines(lambda t, y, u: f"{at(t, '%Y-%m-%d-%X.%f')}000,{y},{u}"),
    "Home Assistant": "entity_id,state,last_changed\n"
    + lines(lambda t, y, u: f"sensor.boiler_temperature,{y},{iso(t)}")
    + lines(lambda t, y, u: f"sensor.boiler_pid_output,{u},{iso(t)}", STEPS)
    + f"sensor.boiler_pid_output,unavailable,{iso(20)}\nswitch.fan,on,{iso(0)}\n",
    "Home Assistant, a thermostat": "entity_id,state,last_changed,current_temperature,hvac_action,temperature\n"
    + lines(lambda t, y, u: f"climate.room,heat,{iso(t)},{y},{'idle' if u < 20 else 'heating'},21")
    + lines(lambda t, y, u: f"number.valve,{u},{iso(t)}", STEPS),
    "Grafana": '"Time","Temperature","Heater output"\n' + lines(lambda t, y, u: f"{at(t)},{y} °C,{u:g}%"),
    "Grafana for Excel": "sep=;\nTime;Temperature;Heater\n" + lines(lambda t, y, u: f"{at(t)};{y} °C;{u:g} W"),
    "Grafana, scaled": "Time,Flow,Heater\n"
    + lines(lambda t, y, u: f"{at(t)},{y} m³/h," + (f"{u} W" if u > 20 else f"{u / 1000} kW")),
    "Grafana, unformatted": "Time,pv,op\n"
    + lines(lambda t, y, u: f"{1.7e12 + 1000 * t:.0f},{y},{u if t in (0, 10) else 'undefined'}"),
    "Grafana, series as rows": "sep=;\nSeries;Time;Value\n"
    + lines(lambda t, y, u: f'"loop 1, pv";"{iso(t)}";{y}')
    + lines(lambda t, y, u: f'"loop 1, op";"{iso(t)}";{u}'),
    "InfluxDB 2": f"{FLUX}_time,_value,_field\n"
    + lines(lambda t, y, u: f",,0,{RANGE},{iso(t)},{u},op")
    + lines(lambda t, y, u: f",,1,{RANGE},{iso(t)},{y},pv"),
    "InfluxDB 2, tables with other columns": f"{FLUX}_time,_value,_field\n"
    + lines(lambda t, y, u: f",,0,{RANGE},{iso(t)},{u},op")
    + f"\n{FLUX}_field,host,_time,_value\n"
    + lines(lambda t, y, u: f",,1,{RANGE},pv,a,{iso(t)},{y}"),
    "InfluxDB 2, pivoted": f"{FLUX}_time,_measurement,op,pv\n"
    + lines(lambda t, y, u: f",,0,{RANGE},{iso(t)},a,{u},{y}"),
    "InfluxDB 1": "name,tags,time,op,pv\n" + lines(lambda t, y, u: f"loop,,{1.7e18 + 1e9 * t:.0f},{u},{y}"),
    "InfluxDB 1, grouped": "name,tags,time,mean\n"
    + lines(lambda t, y, u: f'loop,"host=a,signal=pv",{1.7e9 + t:.0f},{y}')
    + "name,tags,time,mean\n"
    + lines(lambda t, y, u: f'loop,"host=a,signal=op",{1.7e9 + t:.0f},{u}'),
    "InfluxDB 1, two queries": "name,time,pv\n"
    + lines(lambda t, y, u: f"tank,{iso(t)},{y}")
    + "name,time,op\n"
    + lines(lambda t, y, u: f"pump,{iso(t)},{u}"),
    "PI": "Data Source,Time,Value\n"
    + lines(lambda t, y, u: rf"\\srv\Plant\TIC1|OP,{at(t, '%d-%b-%y %X')},{u}", STEPS)
    + lines(lambda t, y, u: rf"\\srv\Plant\TIC1|PV,{at(t, '%d-%b-%y %X')},{y}"),
    "a time for each tag": "Time,TIC1.OP,Time,TIC1.PV\n"
    + lines(lambda t, y, u: {0: f"{at(0)},10", 2: f"{at(10)},40"}.get(t, ",") + f",{at(t)},{y}"),
    "Arduino monitor": f"{clock(0)} -> Ready\n{clock(0)} -> Temp\tOutput\n"
    + lines(lambda t, y, u: f"{clock(t)} -> {y}\t{u}"),
    "Arduino monitor, its own time": "time (ms),pv,op\n" + lines(lambda t, y, u: f"{clock(0)} -> {1000 * t:g},{y},{u}"),
    "Arduino monitor, labelled": lines(lambda t, y, u: f"{clock(t)} -> Temp: {y} C Output: {u} % Mode: MAN"),
    "Arduino monitor, a line each": lines(
        lambda t, y, u: f"{clock(t)} -> Temperature: {y} degrees C\n{clock(t + 0.03)} -> Heater power = {u}%\n---"
    ),
    "a terminal's stamps": lines(lambda t, y, u: f"[{at(t)}.120] pv={y} op={u}"),
    "Arduino plotter": (lines(lambda t, y, u: f"Temp:{y},Output:{u},"), EVERY_2_S),
    "Arduino plotter, with tabs": ("Kp=2 Ki=0.5\n" + lines(lambda t, y, u: f"Temp:{y}\tOutput:{u:g}"), EVERY_2_S),
    "Arduino plotter, with a time": lines(lambda t, y, u: f"millis:{1000 * t:g} pv:{y} op:{u}"),
    "Arduino plotter, labels first": ("Temp:\tOutput:\n" + lines(lambda t, y, u: f"{y}\t{u}"), EVERY_2_S),
    "a header in one cell": '"time CO   PV"\n' + lines(lambda t, y, u: f"{t}\t{u}\t{y}"),
    "a header with another separator": "time (s), op, pv\n" + lines(lambda t, y, u: f"{t};{u};{y}"),
    "a header that does not fit": (
        '"time of test, CO, and of course, PV"\n' + lines(lambda t, y, u: f"{t}\t{u}\t{y}"),
        {"time": "1", "op": "2", "pv": "3"},
    ),
    "each line in one cell": '"time,""op"",pv"\n' + lines(lambda t, y, u: f'"{t},{u},{y}"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_test(read, form):
    content, hints = FORMS[form] if isinstance(FORMS[form], tuple) else (FORMS[form], {})
    assert_is_the_test(read(content, needs_op=True, **hints))


@pytest.mark.parametrize(
    ("form", "units"),
    [
        ("Grafana", {"pv": "°C", "op": "%"}),
        ("Grafana, scaled", {"pv": "m3/h", "op": "W"}),
        ("TIA Portal", {"op": "%"}),
        ("Arduino monitor, labelled", {"pv": "C", "op": "%"}),
    ],
)
def test_units_are_taken_from_where_the_form_has_them(read, form, units):
    assert read(FORMS[form]).units == units


def test_shortened_numbers_are_multiplied_and_units_that_do_not_fit_are_refused(read):
    assert read("time,pv\n0,950\n1,1.05 K\n2,1.5 Mil\n3,7\n4,8\n").pv.tolist() == [950, 1050, 1.5e6, 7, 8]
    assert read("time,pv\n0,300.5 K\n1,301 K\n").pv.tolist() == [300.5, 301]
    assert read("time,pv\n0,1 MW\n1,2 MW\n2,500 mW\n").pv[2] == pytest.approx(5e-7)
    with pytest.raises(InputError, match="in both V and bar"):
        read("time,pv\n0,1 V\n1,2 V\n2,3 V\n3,1 bar\n4,2 bar\n")


def test_a_name_that_looks_like_a_quantity_stays_a_name(read):
    assert read("time,5V,12V\n0,5.1,12\n1,5.0,11.9\n", pv="12V").pv.tolist() == [12, 11.9]


def test_a_column_of_milliseconds_completes_the_clock(read):
    log = read("Time,Milliseconds,PV\n09:00:00,900,1\n09:00:01,150,2\n09:00:01,400,3\n09:00:02,0,3\n")
    assert log.time == pytest.approx([0, 0.25, 0.5, 1.1])


def test_a_switch_is_an_output(read):
    log = read("time,pv,relay\n0,1,off\n1,1,ON\n2,2,unavailable\n", op="relay")
    assert (log.op.tolist(), log.units) == ([0, 100, 100], {"op": "%"})


def test_a_second_table_with_other_names_is_refused(read):
    with pytest.raises(InputError, match="line 27 starts another table"):
        read("Time,Level\n" + lines(lambda t, y, u: f"{t},{y}") + "\nTime,Pump\n100,5\n102,5\n")


def test_signals_with_times_of_their_own_keep_their_column_numbers(read):
    headless = FORMS["a time for each tag"].split("\n", 1)[1]
    assert_is_the_test(read(headless, time="3", op="2", pv="4"))


def test_a_label_under_two_titles_is_two_signals(read):
    content = lines(lambda t, y, u: f"--- Inlet ---\nTemp: 15\n--- Outlet ---\nTemp: {y}")
    assert read(content, pv="Outlet", sample_time=2).pv.tolist() == [y for _, y, _ in ROWS]


def test_a_label_that_the_first_line_cuts_off_is_no_column(read):
    log = read("Output:5\n" + lines(lambda t, y, u: f"Temp:{y},PID Output:{u}"), sample_time=2)
    assert log.columns["op"] == "PID Output"


def test_a_sheet_of_unsplit_lines_is_read_as_text(read, tmp_path):
    book = openpyxl.Workbook()
    for line in FORMS["Home Assistant"].splitlines():
        book.active.append([line])
    book.save(tmp_path / "log.xlsx")
    assert_is_the_test(read((tmp_path / "log.xlsx").read_bytes()))

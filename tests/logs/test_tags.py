"""Two tags never become one signal, and a name in a message can be given back."""

import re
import shlex

import numpy as np
import pytest

from tests.logs.records import ROWS, assert_is_the_test, at, lines
from twin.models.errors import InputError

STEPS = [ROWS[0], ROWS[5]]
LAYOUTS = {
    "in blocks": lines(lambda t, y, u: f"{t},{{a}},{y}") + lines(lambda t, y, u: f"{t},{{b}},{u}"),
    "in turns": lines(lambda t, y, u: f"{t},{{a}},{y}\n{t},{{b}},{u}"),
    "in turns, a little apart": lines(lambda t, y, u: f"{t},{{a}},{y}\n{t + 0.05},{{b}},{u}"),
    "newest first": lines(lambda t, y, u: f"{t},{{a}},{y}\n{t},{{b}},{u}", ROWS[::-1]),
    "on change, after": lines(lambda t, y, u: f"{t},{{a}},{y}") + lines(lambda t, y, u: f"{t},{{b}},{u}", STEPS),
    "on change, among": lines(lambda t, y, u: f"{t},{{a}},{y}" + f"\n{t + 0.05},{{b}},{u}" * (t in (0, 10))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("header", ["time,tag,value\n", "time,Messstelle,Messung\n", "time,what,level\n", ""])
def test_tags_are_told_apart_whatever_their_column_is_called(read, header, layout):
    content = header + LAYOUTS[layout].format(a="TT1", b="Q1")
    assert_is_the_test(read(content, time="1", pv="TT1", op="Q1"))
    with pytest.raises(InputError, match=r"no tag .*only 'Q1' and 'TT1'"):
        read(content, time="1", pv=header.split(",")[-1].strip() or "3")


@pytest.mark.parametrize(("heading", "layout"), [*(("TagIndex", each) for each in LAYOUTS), ("k", "in turns")])
def test_tags_may_be_numbers(read, heading, layout):
    assert_is_the_test(read(f"time,{heading},Val\n" + LAYOUTS[layout].format(a=7, b=0), pv="7", op="0"))


def test_a_tag_may_be_spread_over_columns(read):
    def rows(t, y, u):
        return f"{t},{y},pv,m,east\n{t},{u},op,m,east\n{t},1,pv,m,west\n{t},2,op,m,west"

    content = "_time,_value,_field,_measurement,wing\n" + lines(rows)
    with pytest.raises(InputError, match=r"'east\.pv' or 'west\.pv'"):
        read(content)
    assert_is_the_test(read(content, pv="east.pv"))


@pytest.mark.parametrize("apart", [0, 1])
def test_rigs_that_share_their_columns_are_told_apart(read, apart):
    content = "time,rig,pv,op\n" + lines(lambda t, y, u: f"{t},A,{y},{u}\n{t + apart},B,{y + 1},{u}")
    with pytest.raises(InputError, match=r"'A\.pv' or 'B\.pv'"):
        read(content)
    assert_is_the_test(read(content, pv="A.pv"))


def test_tags_without_a_time_are_told_apart(read):
    assert_is_the_test(read("what,x\n" + lines(lambda t, y, u: f"pv,{y}\nop,{u}"), sample_time=2))


@pytest.mark.parametrize(
    "word",
    [
        lambda t: "before" if t < 10 else "after",
        lambda t: "fill" if t // 10 % 2 else "drain",
        lambda t: "on" if t % 4 else "off",
        lambda t: "step" if t in (10, 30) else "",
        lambda t: f"sample {t}",
    ],
)
@pytest.mark.parametrize("time", [str, lambda t: at(t // 8 * 8)])
def test_a_phase_or_an_event_is_no_tag(read, word, time):
    assert_is_the_test(read("time,pv,op,x\n" + lines(lambda t, y, u: f"{time(t)},{y},{u},{word(t)}")))
    assert len(read("time,pv,x\n" + lines(lambda t, y, u: f"{time(t)},{y},{word(t)}")).pv) == len(ROWS)


def test_a_sensor_of_whole_counts_is_no_tag(read):
    counts = np.random.default_rng(1).integers(500, 504, 60)
    log = read("time,sensor,op\n" + "".join(f"{t},{y},{10 * (510 - y)}\n" for t, y in enumerate(counts)), pv="sensor")
    assert log.pv.tolist() == counts.tolist()


def test_an_op_that_is_first_logged_at_its_step_takes_the_value_before(read):
    by_tags = "tag,time,value\nop,10,40\n" + lines(lambda t, y, u: f"pv,{t},{y}")
    sparse = "time,pv,op\n" + lines(lambda t, y, u: f"{t},{y},{u if t == 10 else ''}")
    for content in (by_tags, sparse):
        assert np.ptp(read(content).op) == 0
        assert "first value, 10 s into the log" in read.notes
        assert_is_the_test(read(content, op_before=10))


NAMES = [
    "::[LINE_ONE_CONTROLLER]Program:EM_Vessel_07.Temp_Product_Lower.Scaled_X",
    r"\\srv\TIC1.X",
    "Tom's tank",
    "Tom's $5 tank",
    "two  \x1b[0m spaces",
    "x" * 400 + "1",
    "-a [m³/h]",
]


@pytest.mark.parametrize("name", NAMES, ids=lambda name: name[:12])
@pytest.mark.parametrize("by_tags", [False, True])
def test_a_name_in_a_message_can_be_pasted(read, name, by_tags):
    content = f'time,"{name}","{name}2"\n0,1,5\n1,2,5\n'
    if by_tags:
        content = f'tag,time,value\n"{name}",0,1\n"{name}",1,2\n"{name}2",0,5\n'
    with pytest.raises(InputError) as refusal:
        read(content, pv="nothing")
    listed = re.search("only (?:'time', )?(.*) and ", str(refusal.value))[1]
    assert read(content, pv=shlex.split(listed)[0]).pv.tolist() == [1, 2]


def test_the_end_of_a_path_names_a_tag_unless_two_share_it(read):
    content = "time,\\\\a\\TIC1.PV,\\\\a\\TIC2.PV,\\\\b\\TIC2.PV\n0,1,2,3\n1,1,2,3\n"
    assert read(content, pv="TIC1.PV").pv[0] == 1
    with pytest.raises(InputError, match="the whole name of one"):
        read(content, pv="TIC2.PV")


def test_a_long_list_shows_the_nearest_names(read):
    content = "time," + ",".join(f"tag{i}" for i in range(30)) + ",boiler\n" + ("0" + ",1" * 31 + "\n") * 2
    with pytest.raises(InputError, match="only 'boiler', "):
        read(content, pv="boilr")


def test_a_loop_is_completed_from_its_own_signals_alone(read):
    signals = ("Measurement", "InternalSetpoint", "ControllerOutput")
    header = ",".join(f"{loop}:{signal}" for loop in ("LIC1", "LIC2") for signal in signals)
    log = read(f"time,{header}\n0,1,2,3,4,5,6\n1,1,2,3,4,5,6\n", pv="LIC2:Measurement")
    assert (log.sp[0], log.op[0]) == (5, 6)
    assert read("time,A.PV,B.PV,B.OP\n0,1,2,3\n1,1,2,3\n", pv="A.PV").op is None


def test_rigs_that_take_turns_under_numbers_are_told_apart(read):
    content = "time,rig,pv,op\n" + "".join(f"{t},{1 + t % 2},{20 + 30 * (t % 2) + t / 100},5\n" for t in range(60))
    assert read(content, pv="2.pv").pv.min() > 50
    with pytest.raises(InputError, match=r"could be '1\.pv' or '2\.pv'"):
        read(content)


def test_a_word_that_flickers_beside_the_signals_is_no_tag(read):
    pv = np.random.default_rng(0).normal(50, 1, 200)
    rows = (f"{t},{'up' if pv[t] > pv[t - 1] else 'down'},{pv[t]},{t // 50}\n" for t in range(200))
    assert read("time,direction,pv,op\n" + "".join(rows)).pv == pytest.approx(pv)

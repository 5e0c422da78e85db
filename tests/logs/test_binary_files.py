"""MATLAB and Parquet files, and small files that unpack to vast ones."""

import io
import struct
import sys
import zipfile
import zlib

import numpy as np
import pandas
import pytest
from scipy.io import savemat

from tests.logs.records import ROWS, assert_is_the_test, at
from twin import cli
from twin.logs import matlab_check, parquet, reader, workbook
from twin.logs.log import Hints
from twin.models.errors import InputError

T, Y, U = np.array(ROWS).T


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def scope(**signals):
    fields = [("values", "O"), ("dimensions", "O"), ("label", "O")]
    return {"time": T, "signals": np.array([(values[:, None], 1, label) for label, values in signals.items()], fields)}


@pytest.mark.parametrize(
    ("variables", "hints"),
    [
        ({"t": T, "u": U.astype(np.uint8), "y": Y[:, None], "Ts": 2, "who": "me", "K": np.eye(2)}, {}),
        ({"data": {"t": T, "u": U, "y": Y}}, {}),
        ({"run": {"t": T, "u": U, "y": Y}, "gain": 2}, {}),
        ({"tout": T, "yout": Y, "u": U}, {}),
        ({"log": np.array(ROWS)}, {}),
        ({"log": np.array(ROWS).T}, {"pv": "2", "op": "3"}),
        ({"t": T, "signals": np.c_[Y, U]}, {"pv": "signals_1", "op": "signals_2"}),
        ({"ScopeData": scope(Level=Y, Pump=U)}, {}),
        ({"pv": scope(**{"": Y}), "op": scope(**{"": U})}, {}),
        ({"u": U, "y": Y, "u2": np.ones(99), "y2": np.ones(99)}, {"pv": "y", "sample_time": 2}),
    ],
)
def test_matlab_vectors_matrices_and_structs_are_columns(read, variables, hints):
    assert_is_the_test(read(mat(variables, do_compression=True), needs_op=True, **hints))
    assert "cp1252" not in read.notes


def test_matlab_4_is_known_by_its_suffix(tmp_path):
    (path := tmp_path / "log.mat").write_bytes(mat({"t": T, "u": U, "y": Y}, format="4"))
    assert_is_the_test(reader.read_log(path, Hints(), print))


def falsely_complex():
    data = bytearray(mat({"t": T, "y": Y}))
    data[145] |= 8
    return bytes(data)


def vast_cell_array():
    data = bytearray(mat({"c": np.array([[1.0], "a"], dtype=object)}))
    struct.pack_into("<II", data, 160, 40_000, 40_000)
    return bytes(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", r"version 7\.3.*'-v7'"),
        (mat({"who": "me", "gain": 2}), "no vector or matrix"),
        (mat({"t": T})[:-20], "cut short"),
        (falsely_complex(), "lacks a part"),
        (vast_cell_array(), "more values than it holds"),
        (b"PAR1" + bytes(50), "cannot be opened as a Parquet file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_binary_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_damaged_matlab_file_gives_a_log_or_a_message(read):
    whole, random, refused = mat({"ScopeData": scope(Level=Y, Pump=U)}), np.random.default_rng(1), 0
    for _ in range(150):
        data = bytearray(whole)
        data[random.integers(128, len(data))] = random.integers(256)
        try:
            read(bytes(data))
        except InputError:
            refused += 1
    assert 0 < refused < 150


def test_a_matlab_file_may_unpack_only_so_far(read, monkeypatch):
    monkeypatch.setattr(matlab_check, "MAX_UNPACKED_BYTES", 1000)
    packed = zlib.compress(bytes(10_000))
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(mat({}) + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ('<c r="A1"/><c r="XFD1048576"/>', "spans more than the limit"),
        (" " * 20_000, "unpacks to more than the limit"),
        (f"<si>{'x' * 2000}</si>" + '<c t="s"/>' * 100, "texts could fill more than the limit"),
    ],
    ids=["a far cell", "a long part", "a long text in many cells"],
)
def test_a_workbook_may_unpack_only_so_far(read, monkeypatch, part, message):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", part)
    with pytest.raises(InputError, match=message):
        read(file.getvalue())


WIDE = pandas.DataFrame({"pv": Y, "op": U, "more": [[1]] * len(T)}, pandas.to_datetime([*map(at, T)], utc=True))


def test_parquet_is_read_by_columns_or_by_tags(read):
    assert_is_the_test(read(WIDE.to_parquet()))
    assert_is_the_test(read(WIDE[["pv", "op"]].reset_index(names="when").melt("when").to_parquet()))


def test_parquet_has_a_limit_and_needs_its_extra(read, monkeypatch):
    content = WIDE.to_parquet()
    monkeypatch.setattr(parquet, "MAX_CELLS", 50)
    with pytest.raises(InputError, match="or 50 cells"):
        read(content)
    monkeypatch.setattr(parquet, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[parquet\]"'):
        read(content)


def exhaust(*arguments, **keywords):
    raise MemoryError


def test_running_out_of_memory_is_a_message(read, monkeypatch, capsys):
    monkeypatch.setattr(reader, "find_table", exhaust)
    with pytest.raises(InputError, match=r"log\.csv: there is not enough memory"):
        read("time,pv\n0,1\n1,2\n")
    monkeypatch.setattr(cli, "app", exhaust)
    monkeypatch.setattr(sys, "argv", ["twin"])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "not enough memory" in capsys.readouterr().err

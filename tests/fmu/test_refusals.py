"""Files and tables that cannot be used."""

import subprocess

import pytest

import twin
from twin import TwinError
from twin.fmu import description, instance
from twin.fmu.bench import close_scratch

VARIABLE_STEP = 'canHandleVariableCommunicationStepSize="true"'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"hihg": {}}}, "outputs.hihg: the FMU has no variable 'hihg'; did you mean 'high'"),
        ({"outputs": {"shares": {}}}, r"outputs.shares: 'shares' is an array; .* variable = \"shares\[1\]\""),
        ({"parameters": {"label": 1}}, "parameters.label: 'label' is of the type String"),
        ({"parameters": {"whole": 1}}, "parameters.whole: the FMU does not let 'whole' be set"),
        ({"inputs": {"y": {"start": 0}}}, "inputs.y: 'y' is neither an input of the FMU nor a tunable parameter"),
        ({"parameters": {"k": {"variable": "gain", "value": 1}}}, "parameters.k: inputs.gain sets the same variable"),
        ({"file": "absent.fmu"}, "file: cannot read .*absent.fmu: No such file"),
        ({"file": "."}, "file: .* is not a file"),
        ({"file": __file__}, "file: test_refusals.py is not an FMU"),
        ({"settle": 1e9}, "settle: it is longer than the limit"),
        ({"time_limit": 0}, "time_limit: should be greater than 0"),
        ({"initial": {"y": 3}}, "initial: the plant has no state 'y'"),
    ],
)
def test_a_mistake_in_the_table_is_named(fmus, changes, message):
    with pytest.raises(TwinError, match=message):
        fmus.plant("Kinds3", **changes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('fmiVersion="3.0"', 'fmiVersion="1.0"', "is for FMI 1.0; export it for FMI 2.0 or 3.0"),
        ('fmiVersion="3.0"', 'fmiVersion="3.0-beta.3"', "is for FMI 3.0-beta.3"),
        ("<CoSimulation", "<ScheduledExecution", "offers neither co-simulation nor model exchange"),
        ("</ModelVariables>", "", "is not an FMU, or is damaged"),
        (VARIABLE_STEP, "", "inputs.jacket.dead_time: the FMU takes steps of one size only"),
        (
            VARIABLE_STEP,
            f'{VARIABLE_STEP} fixedInternalStepSize="0.2"',
            "sample_time: it should be a multiple of .* 0.2",
        ),
        (
            VARIABLE_STEP,
            f'{VARIABLE_STEP} fixedInternalStepSize="0.25"',
            "dead_time: it should be a multiple of .* 0.25",
        ),
    ],
)
def test_what_the_description_rules_out_is_refused(fmus, tmp_path, old, new, message):
    with pytest.raises(TwinError, match=message):
        fmus.plant("Reactor3", file=fmus.altered("Reactor3", tmp_path / "x.fmu", [(old, new)]))


def test_the_unpacked_size_is_capped(fmus, tmp_path, monkeypatch):
    monkeypatch.setattr(description, "MAX_UNPACKED_BYTES", 10_000_000)
    with pytest.raises(TwinError, match="unpacks to more than the limit of 10,000,000 bytes"):
        fmus.plant("Faulty2", file=fmus.altered("Faulty2", tmp_path / "x.fmu", added={"zeros": bytes(10_000_000)}))


@pytest.mark.parametrize(("added", "remedy"), [({}, "export it for this"), ({"sources/a.c": ""}, ".*`fmpy compile`")])
def test_a_missing_binary_is_explained(fmus, tmp_path, added, remedy):
    file = fmus.altered("Faulty2", tmp_path / "x.fmu", rename=lambda name: None if ".so" in name else name, added=added)
    with pytest.raises(TwinError, match=rf"no binary for this platform \(linux64\), only for win64; {remedy}"):
        fmus.plant("Faulty2", file=file)


def test_a_library_under_another_name_is_found(fmus, tmp_path):
    file = fmus.altered("Faulty3", tmp_path / "x.fmu", rename=lambda name: name.replace("Faulty3.so", "other.so"))
    assert fmus.plant("Faulty3", file=file).operating_point == 50


@pytest.mark.slow
def test_a_missing_shared_library_is_named(fmus, tmp_path):
    (tmp_path / "a.c").write_text("int a;")
    for arguments in (["-o", "libgone.so"], ["-o", "needy.so", "-Wl,--no-as-needed", "-L.", "-lgone"]):
        subprocess.run(["cc", "-shared", "a.c", *arguments], cwd=tmp_path, check=True)
    needy = {"binaries/linux64/Faulty2.so": (tmp_path / "needy.so").read_bytes()}
    with pytest.raises(TwinError, match=r"x\.fmu cannot be loaded: it needs the shared library libgone\.so"):
        fmus.plant("Faulty2", file=fmus.altered("Faulty2", tmp_path / "x.fmu", added=needy))


def test_without_fmpy_the_install_command_is_given(fmus, monkeypatch):
    close_scratch()
    monkeypatch.setattr(instance, "find_spec", lambda name: None)
    with pytest.raises(TwinError, match=r'pip install "\.\[fmu\]"'):
        fmus.plant("Faulty2")


def test_a_bare_fmu_is_no_plant(fmus):
    with pytest.raises(TwinError, match=r"twin plants \S+Tank2\.fmu"):
        twin.load_plant(fmus.file("Tank2"))

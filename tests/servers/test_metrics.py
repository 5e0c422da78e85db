import asyncio
import json
import re
import subprocess
import urllib.error

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.signal import lfilter

from tests.harness.contexts import enter_in_own_task
from tests.harness.outside import program
from tests.harness.scraping import fetch, scrape
from tests.harness.waiting import until, until_node
from twin import load_plant
from twin.models.plants.simulator import Faults
from twin.servers.emulator import emulate

TANK = {"model": "conical-tank"}


async def labelled(served, name):
    families = text_string_to_metric_families(await fetch(served.metrics_url))
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return {tuple(value for _, value in sorted(sample.labels.items())): sample.value for sample in samples}


async def status(url):
    try:
        return int((await fetch(url)).split()[0])
    except urllib.error.HTTPError as error:
        error.close()
        return error.code


async def promtool(url):
    command, text = [program("promtool"), "check", "metrics"], await fetch(url)
    done = await asyncio.to_thread(subprocess.run, command, input=text, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


async def test_values_are_shares_of_the_span_and_a_bad_pv_is_absent(serve, open_plant):
    served = await serve({"reactor": {"model": "cstr"}}, lockstep=True)
    reactor = await open_plant(served, "reactor")
    await reactor.write("SP", 330)
    await reactor.call("Simulation.Step", 100.0)
    metrics = await scrape(served, "reactor")
    names = ("pv_ratio", "setpoint_ratio", "output_ratio", "pv_span_low", "pv_span_high", "ise_seconds_total")
    assert [metrics[f"twin_{name}"] for name in names] == pytest.approx([80 / 300, 0.2, 1, 270, 570, 0.5 / 15**2])
    assert metrics["twin_output_travel_total"] == pytest.approx(2 / 3, abs=1e-3)
    assert await reactor.read("Performance.Travel") == pytest.approx(200 / 3, abs=0.1)
    assert await labelled(served, "twin_connected_clients") == {(): 1}

    await reactor.write("Simulation.Faults.wire_break", True)
    for _ in range(8):
        await reactor.call("Simulation.Step", 100.0)
    assert "twin_pv_ratio" not in await scrape(served, "reactor")
    assert (await labelled(served, "twin_mode"))["twin", "safe", "reactor"] == 1
    assert (await labelled(served, "twin_alarm_active"))["bad_sensor", "twin", "reactor"] == 1


async def test_an_oscillation_shows_on_nodes_and_metrics(serve, open_plant):
    served = await serve({"tank": TANK}, lockstep=True)
    tank = await open_plant(served, "tank")
    assert await tank.read("Performance.OscillationPeriod") is None
    for sample in range(400):
        await tank.call("Simulation.Step", 100.0 * (sample // 10 % 2))
    assert await tank.read("Performance.OscillationPeriod") == pytest.approx(10, rel=0.02)
    assert await tank.read("Performance.TimeAtLimit") == pytest.approx(200, abs=0.5)
    metrics = await scrape(served, "tank")
    assert metrics["twin_oscillation_period_seconds"] == pytest.approx(10, rel=0.02)
    assert 245 * metrics["twin_oscillation_amplitude_ratio"] == pytest.approx(20000 * 5 / 3900 / 2, rel=0.1)


@pytest.mark.slow
async def test_the_harris_index_of_a_served_loop_is_its_closed_form_and_only_in_auto(serve, open_plant):
    """Two samples of dead time and an integral controller, with white noise on the PV."""
    plant = {"type": "transfer-function", "transfer_function": "exp(-2s)/(0.001s+1)", "sample_time": 1}
    served = await serve({"loop": {**plant, "faults": {"noise": 0.1}}}, lockstep=True)
    loop = await open_plant(served, "loop")
    await loop.call("Attach", "integral")
    await loop.write("Mode", 1)
    op = await loop.read("OP")
    for sample in range(2500):
        _, pv, _, sp, _ = await loop.call("Simulation.Step", op)
        op += 0.4 * (sp - pv)
        if sample == 1000:
            assert await loop.read("Performance.HarrisIndex") is None
    response = lfilter([1, -1], [1, -1, 0, 0.4], np.eye(1, 1000)[0])
    index = await loop.read("Performance.HarrisIndex")
    assert index == pytest.approx(1 / np.sum(response**2), abs=0.06)
    assert (await scrape(served, "loop"))["twin_harris_index_ratio"] == index

    await loop.write("Mode", 0)
    assert await loop.read("Performance.HarrisIndex") is None
    assert "twin_harris_index_ratio" not in await scrape(served, "loop")


@pytest.mark.slow
async def test_a_clogged_twin_shows_it_as_a_rig_would_until_it_is_reset(serve, open_plant):
    served = await serve({"tank": {**TANK, "faults": {"noise": 0.2}}}, lockstep=True)
    tank = await open_plant(served, "tank")
    await tank.call("Simulation.Step", 50.0)
    assert await tank.read("Shadow.PV") is None
    await tank.write("Simulation.Parameters.valve_coefficient", 0.85 * 10.20744)
    for _ in range(400):
        await tank.call("Simulation.Step", 50.0)
    assert (await tank.alarms())["Mismatch"].active
    assert await tank.read("Shadow.Parameters.valve_coefficient") == pytest.approx(0.85 * 10.20744, rel=0.03)
    assert await tank.read("Shadow.States.level") == pytest.approx(await tank.read("Simulation.States.level"), abs=0.5)
    assert (await scrape(served, "tank"))["twin_shadow_parameter_ratio"] == pytest.approx(0.85, rel=0.03)
    await tank.call("Simulation.Reset")
    assert (await tank.read("Shadow.PV"), (await tank.alarms())["Mismatch"].active) == (None, False)


@pytest.mark.slow
async def test_a_clogged_rig_raises_the_mismatch_alarm_over_modbus(stack, serve, open_plant):
    faults = Faults(noise=0.2, parameters={"valve_coefficient": 0.85 * 10.20744})
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), faults))
    plant = await open_plant(await serve({"rig": {**TANK, "bridge": rig.bridge_table}}), "rig")
    await until(plant.alarms, lambda alarms: alarms["Mismatch"].active, patience=300)
    assert await plant.read("Shadow.Parameters.valve_coefficient") == pytest.approx(0.85 * 10.20744, rel=0.03)


@pytest.mark.slow
async def test_promtool_accepts_server_and_controller_and_both_tell_when_they_are_ready(twin, stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults(noise=0.1)))
    served = await serve({"tank": TANK, "rig": {**TANK, "bridge": rig.bridge_table}})
    controller = await twin.start("--log-format", "json", "control", served.url, "tank", "rig", "--metrics-port", 0)
    controller.metrics_url = await controller.says(r"http://\S+/metrics")
    for process in (served, controller):
        base = process.metrics_url.removesuffix("metrics")
        await until(lambda base=base: status(f"{base}readyz"), lambda code: code == 200)
        assert (await status(f"{base}healthz"), await status(f"{base}other")) == (200, 404)

    await until_node(await open_plant(served, "rig"), "Shadow.Residual", lambda residual: abs(residual) < 1)
    await until(lambda: scrape(controller, "rig"), lambda metrics: metrics["twin_controller_cycle_seconds_count"])
    of_rig = await scrape(served, "rig")
    assert of_rig["twin_scan_lateness_seconds_count"] >= of_rig["twin_bridge_latency_seconds_count"] > 0
    assert "twin_bridge_errors_total" not in await scrape(served, "tank")
    assert "rig: in control" in [json.loads(line)["message"] for line in controller.stderr.splitlines()]
    for process in (served, controller):
        assert await promtool(process.metrics_url) == (0, "")


@pytest.mark.slow
async def test_a_controller_without_a_server_is_healthy_but_not_ready(twin):
    gone = await twin.serve("tank=conical-tank")
    await gone.kill()
    controller = await twin.start("control", gone.url, "tank", "--metrics-port", 0)
    base = re.sub("metrics$", "", await controller.says(r"http://\S+/metrics"))
    assert (await status(f"{base}healthz"), await status(f"{base}readyz")) == (200, 503)

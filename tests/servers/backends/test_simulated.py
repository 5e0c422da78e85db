"""Faults on a served twin show where they would on a rig."""

from tests.harness.refusals import refusal
from tests.harness.scraping import scrape


async def test_faults_reach_status_alarm_mode_and_metric_and_a_reset_repeats_the_run(serve, open_plant):
    table = {"model": "conical-tank", "faults": {"noise": 0.2, "seed": 4}, "alarms": {"deviation_delay": 2}}
    served = await serve({"tank": table}, lockstep=True)
    plant, alarms = await open_plant(served, "tank"), served.loops["tank"].alarms

    async def run(**faults):
        await plant.write("Mode", 0)
        await plant.call("Simulation.Reset")
        for name, value in faults.items():
            await plant.write(f"Simulation.Faults.{name}", value)
        return [(await plant.call("Simulation.Step", 53.0))[1] for _ in range(12)]

    def shown():
        return {name for name, alarm in alarms.items() if alarm.active}, served.loops["tank"].faceplate.safe_reason

    sound = await run()
    assert shown() == (set(), "")
    await run(wire_break=True)
    assert shown() == ({"BadSensor"}, "bad PV")
    assert (await scrape(served, "tank"))["twin_source_up"] == 0
    await run(leak=60.0)
    assert shown() == ({"Deviation"}, "")
    await run(bias=125.0, stuck=True)
    assert shown() == ({"High", "HighHigh", "Trip"}, "trip")

    assert await refusal(plant.write("Simulation.Faults.lag", -1.0)) == "BadOutOfRange"
    assert await run() == sound

"""`twin emulate`"""

from asyncio import Event
from typing import Annotated

from typer import Option

from twin.cli.faults import FaultOption, parse_faults
from twin.cli.options import PlantArgument
from twin.cli.process import run_until_stopped
from twin.models.errors import InputError
from twin.models.plants.catalogue import load_loop
from twin.models.plants.plant import ONLY
from twin.servers import emulator


def emulate(
    plant: PlantArgument,
    modbus_tcp: Annotated[int | None, Option(metavar="PORT", min=0, max=65535, help="0 for any free port.")] = None,
    modbus_rtu: Annotated[str | None, Option(metavar="DEVICE", help="A serial port, such as /dev/ttyUSB0.")] = None,
    host: Annotated[str, Option(help="The address to listen on, for TCP.")] = "127.0.0.1",
    baudrate: Annotated[int, Option(min=50, max=4_000_000, help="For RTU, with 8N1.")] = 9600,
    noise: Annotated[float, Option(help="Standard deviation of sensor noise, in the PV's unit.")] = 0.0,
    seed: Annotated[int, Option(help="Seed of the noise.")] = 0,
    fault: FaultOption = None,
) -> None:
    """Put a simulated plant behind Modbus registers, as a stand-in for a rig."""
    if (modbus_tcp is None) == (modbus_rtu is None):
        raise InputError("give either --modbus-tcp PORT or --modbus-rtu DEVICE")

    model = load_loop(plant)
    faults = parse_faults(fault or [], model, noise=noise, seed=seed)[ONLY]

    async def job(stop: Event) -> None:
        async with (
            emulator.emulate_rtu(model, faults, modbus_rtu or "", baudrate)
            if modbus_tcp is None
            else emulator.emulate(model, faults, host, modbus_tcp)
        ) as rig:
            print(
                f"Modbus   {rig.url} (device {emulator.DEVICE})\n"
                f"PV       input register 0: 4000 to 20000 is {model.pv}\n"
                f"OP       holding register 0: 4000 to 20000 is {model.mv}\n"
                "Coil 0   breaks the sensor's wire",
                flush=True,
            )
            await stop.wait()

    run_until_stopped(job)

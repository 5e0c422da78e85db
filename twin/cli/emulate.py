"""`twin emulate`"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from twin.cli.options import PlantArgument
from twin.models.errors import InputError

if TYPE_CHECKING:
    from asyncio import Event

    from twin.models.plants.plant import Plant


def emulate(
    plant: PlantArgument,
    modbus_tcp: Annotated[int | None, Option(metavar="PORT", min=0, max=65535, help="0 for any free port.")] = None,
    modbus_rtu: Annotated[str | None, Option(metavar="DEVICE", help="A serial port, such as /dev/ttyUSB0.")] = None,
    host: Annotated[str, Option(help="The address to listen on, for TCP.")] = "127.0.0.1",
    baudrate: Annotated[int, Option(min=50, max=4_000_000, help="For RTU, with 8N1.")] = 9600,
    noise: Annotated[float, Option(help="Standard deviation of sensor noise, in the PV's unit.")] = 0.0,
    seed: Annotated[int, Option(help="Seed of the noise.")] = 0,
    fault: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A fault or a model parameter, such as leak=10. Repeatable."),
    ] = None,
) -> None:
    """Put a simulated plant behind Modbus registers, as a stand-in for a rig."""
    if (modbus_tcp is None) == (modbus_rtu is None):
        raise InputError("give either --modbus-tcp PORT or --modbus-rtu DEVICE")

    from twin.cli.process import run_until_stopped
    from twin.models.plants.catalogue import load_plant
    from twin.models.plants.simulator import Faults
    from twin.models.tables import validate
    from twin.servers import emulator

    model = load_plant(plant)
    faults = validate(Faults, {"noise": noise, "seed": seed, **_fault_table(fault or [], model)}, context=model.units)

    async def job(stop: "Event") -> None:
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


def _fault_table(pairs: list[str], plant: "Plant") -> dict[str, Any]:
    parameters = {each.name for each in plant.tunable_parameters()}
    table: dict[str, Any] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--fault {pair!r:.60} is not NAME=VALUE, such as leak=10 or stuck=true")
        (table.setdefault("parameters", {}) if name in parameters else table)[name] = value
    return table

"""`twin emulate`"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from twin.cli.options import PlantArgument

if TYPE_CHECKING:
    from asyncio import Event


def emulate(
    plant: PlantArgument,
    modbus_tcp: Annotated[int, Option(metavar="PORT", min=0, max=65535, help="The port; 0 for any free one.")],
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    noise: Annotated[float, Option(help="Standard deviation of sensor noise, in the PV's unit.")] = 0.0,
    seed: Annotated[int, Option(help="Seed of the noise.")] = 0,
) -> None:
    """Put a simulated plant behind Modbus registers, as a stand-in for a rig."""
    from twin.cli.process import run_until_stopped
    from twin.models.plants.catalogue import load_plant
    from twin.models.plants.simulator import Faults
    from twin.models.tables import validate
    from twin.servers import emulator

    model, faults = load_plant(plant), validate(Faults, {"noise": noise, "seed": seed})

    async def job(stop: "Event") -> None:
        async with emulator.emulate(model, faults, host, modbus_tcp) as rig:
            print(
                f"Modbus   {rig.url} (device {emulator.DEVICE})\n"
                f"PV       input register 0: 4000 to 20000 is {model.pv}\n"
                f"OP       holding register 0: 4000 to 20000 is {model.mv}\n"
                "Coil 0   breaks the sensor's wire",
                flush=True,
            )
            await stop.wait()

    run_until_stopped(job)

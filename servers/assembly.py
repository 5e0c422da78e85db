"""From a plant's configuration to its scan cycle. Only this file chooses between twin and rig."""

from twin.models.control.faceplate import Cause
from twin.servers.backends.drivers import open_bridge
from twin.servers.backends.simulated import SimulatedBackend
from twin.servers.config import PlantConfig, ServerTable
from twin.servers.loop import Loop
from twin.servers.scan import Scan


def assemble(config: PlantConfig, server: ServerTable) -> Scan:
    name, plant = config.name, config.plant
    if config.bridge is None:
        loop, twin = Loop(name, plant, "twin", config.alarms), SimulatedBackend(name, plant, config.faults)
        loop.listeners.append(lambda _: twin.simulator.set_tripped(Cause.TRIP in loop.faceplate.causes))
        return Scan(loop, twin, 0.0 if server.lockstep else server.speed)

    loop = Loop(name, plant, "rig", config.alarms)
    if plant.linearise(plant.operating_point).unstable:
        loop.faceplate.force_safe(Cause.UNSTABLE_START)
    return Scan(loop, open_bridge(name, config.bridge, plant))

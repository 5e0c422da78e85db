"""From a `bridge` table to a rig's backend."""

from pathlib import Path
from typing import Any

from twin.models.plants.plant import Plant
from twin.models.tables import validate
from twin.servers.backends.bridge import Bridge
from twin.servers.backends.modbus_config import ModbusConfig

BridgeConfig = ModbusConfig


def parse_bridge(table: Any, where: str, folder: Path) -> BridgeConfig:
    """`where` is the table's place in its file, and `folder` the file's own."""
    return validate(ModbusConfig, table, where)


def open_bridge(name: str, config: BridgeConfig, plant: Plant) -> Bridge:
    from twin.servers.backends.modbus import ModbusDriver  # a server of twins starts faster without pymodbus

    return Bridge(name, ModbusDriver(config, plant.pv))

"""A controller's Prometheus metrics."""

from twin.clients.live import LiveRun
from twin.models.telemetry import Metric

_Metric = Metric[LiveRun]

# fmt: off
CONTROLLER_METRICS = (
    _Metric("twin_controller_up", "gauge", "1 while the controller is attached to its loop",
            lambda live: live.attached),
    _Metric("twin_controller_cycle_seconds", "histogram", "From getting a sample to the server's taking the output",
            lambda live: live.cycles),
    _Metric("twin_controller_missed_samples_total", "counter", "Samples that passed unseen while it was attached",
            lambda live: live.run.missed if live.run else 0),
    _Metric("twin_controller_reconnects_total", "counter", "Times that it has attached again",
            lambda live: live.reconnects),
)
# fmt: on

"""A client that publishes only when it is told to, so that a test sees exactly what the server has queued."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from tests.harness.waiting import PATIENCE


async def ask(client, service, **parameters):
    """Send a request by its name, and give its response's results or parameters."""
    request = getattr(ua, f"{service}Request")()
    for name, value in parameters.items():
        setattr(request.Parameters, name, value)
    data = await client.uaclient.protocol.send_request(request, PATIENCE)
    response = struct_from_binary(getattr(ua, f"{service}Response"), data)
    return next(
        getattr(response, name) for name in ("Results", "Parameters", "NotificationMessage") if hasattr(response, name)
    )


def item(node, handle=0, interval=0, size=100, mode=ua.MonitoringMode.Reporting, attribute=13, **parameters):
    wanted = ua.MonitoringParameters(handle, interval, QueueSize=size, **parameters)
    return ua.MonitoredItemCreateRequest(ua.ReadValueId(node, attribute), mode, wanted)


class RawSubscription:
    def __init__(self, client, revised):
        self.client, self.revised, self.id = client, revised, revised.SubscriptionId

    @classmethod
    async def create(cls, client, interval=10, lifetime=0, keep_alive=3, **more):
        times = {"RequestedPublishingInterval": interval, "RequestedLifetimeCount": lifetime}
        return cls(
            client, await ask(client, "CreateSubscription", RequestedMaxKeepAliveCount=keep_alive, **times, **more)
        )

    async def ask(self, service, **parameters):
        return await ask(self.client, service, SubscriptionId=self.id, **parameters)

    async def monitor(self, *items):
        return await self.ask("CreateMonitoredItems", ItemsToCreate=list(items))

    async def publish(self):
        return await ask(self.client, "Publish")

    async def drain(self):
        """Every notification up to the next keep-alive, as DataValues by client handle."""
        values = {}
        while data := (await self.publish()).NotificationMessage.NotificationData:
            for each in data[0].MonitoredItems:
                values.setdefault(each.ClientHandle, []).append(each.Value)
        return values

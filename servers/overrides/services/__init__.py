"""The OPC UA services that the server offers. Any other, such as AddNodes or RegisterServer, is refused."""

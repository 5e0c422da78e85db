"""The loops as OPC UA nodes."""

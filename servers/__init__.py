"""The OPC UA server, what stands behind its nodes, and the rig emulator."""

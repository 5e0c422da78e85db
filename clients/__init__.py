"""OPC UA clients of the server. None of them knows whether a plant is a twin or a rig."""

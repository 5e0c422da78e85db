"""What stands behind a loop's nodes: a simulated plant, or a bridge to a rig."""

"""Plants: their descriptions, their equations, and the simulator that runs them."""

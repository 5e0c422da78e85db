"""A plant from equations that its user types: their grammar, their compiler and the process that runs them."""

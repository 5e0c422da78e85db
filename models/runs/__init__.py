"""Closed loops through time: what happens in a run, and the controller's side of it."""

"""Models fitted to recorded data."""

"""Process Twin beside its baselines. Run `python -m benchmarks` in a checkout."""

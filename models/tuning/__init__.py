"""Tuning rules: from a linear model to controller settings."""

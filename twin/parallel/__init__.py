"""Work on every core, or on a user's own executor."""

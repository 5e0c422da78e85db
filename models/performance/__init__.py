"""How well a loop performs, judged from its samples."""

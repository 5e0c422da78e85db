"""Controllers, and the faceplate that decides who drives."""

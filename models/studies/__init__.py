"""Questions that take many tunings or runs to answer."""

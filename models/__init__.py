"""The mathematics and the vocabulary. Nothing here opens a socket or reads a clock."""

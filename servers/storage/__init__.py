"""What a server keeps in its data directory. No fault of the disk stops a loop."""

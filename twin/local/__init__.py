"""What servers and clients both keep on their own machine: private files and certificates."""

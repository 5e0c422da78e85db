"""Reading what rigs, historians and spreadsheets export. `reader.read_log` is the way in."""

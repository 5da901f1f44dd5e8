"""How hot loops are compiled, cached and saved. Nothing here knows of change points."""

"""Motion sensors: their roles and units, windows of their samples, and those windows' features."""

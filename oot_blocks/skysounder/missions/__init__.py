"""A planned flight: its waypoints, its safety rules, and the files that autopilots load."""

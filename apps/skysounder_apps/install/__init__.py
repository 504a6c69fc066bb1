"""This installation: its health, its bundle for the radio, and how it starts Companion."""

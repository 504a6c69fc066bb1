"""Radios and their drivers: settings, set-up, sensors and clocks. `skysounder.radio` exports what users need.

Importing these modules needs no GNU Radio. The functions that do, import it when they are called.
"""

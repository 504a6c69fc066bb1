"""Estimators for a sounding sequence. `skysounder.dsp` exports what is public."""

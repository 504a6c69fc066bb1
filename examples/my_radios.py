"""A back end to start from: skysounder controller --backend examples.my_radios:MyRadios --distance-m 6

It only pretends to be a pair of radios. Put your own driver's calls in place of those to `self.link`.
"""

import time

from skysounder.beams import Sweep
from skysounder.control.backends import Backend, Reading
from skysounder.simulation.sweep import SimulatedLink


class MyRadios(Backend):
    simulated = True  # leave this out for real radios

    def __init__(self, seed=0):
        super().__init__(noise_dbm=-70)
        self.link, self.start_s = SimulatedLink(smooth=True, seed=seed), time.monotonic()
        self.pair = (0, 0)

    def sweep(self):
        heard = self.link.sweep(time.monotonic() - self.start_s)
        return Sweep(heard.tx_beam, heard.rx_beam, power_dbm=heard.power_dbm)

    def set_beams(self, tx_beam, rx_beam):
        self.pair = (tx_beam, rx_beam)

    def measure(self):
        loss_db = self.link.measure(time.monotonic() - self.start_s, *self.pair)
        return Reading(power_dbm=self.link.eirp_dbm - loss_db, path_loss_db=None)

"""QPSK through what `skysounder export --to sionna` wrote: python sionna_link.py sionna.npz"""

import sys

import numpy as np
from sionna.phy.channel import CIRDataset, OFDMChannel
from sionna.phy.mapping import QAMSource
from sionna.phy.ofdm import ResourceGrid

BATCH, SUBCARRIERS, NOISE = 200, 256, 0.1

with np.load(sys.argv[1]) as file:
    a, tau, symbol_rate_hz = file["a"], file["tau"], float(file["sample_rate_hz"])

model = CIRDataset(lambda: zip(a, tau, strict=True), BATCH, *a.shape[1:])
grid = ResourceGrid(num_ofdm_symbols=a.shape[-1], fft_size=SUBCARRIERS, subcarrier_spacing=symbol_rate_hz)
sent = QAMSource(2)([BATCH, 1, 1, a.shape[-1], SUBCARRIERS])
heard, response = OFDMChannel(model, grid, return_channel=True)(sent, NOISE)

sent, heard, response = (np.asarray(tensor.cpu()) for tensor in (sent, heard, response))
for antenna in range(a.shape[2]):
    gain = response[:, 0, antenna, 0, 0]
    wrong = np.sign((heard[:, 0, antenna] / gain).real) != np.sign(sent[:, 0, 0].real)
    print(f"antenna {antenna}: mean gain {np.mean(abs(gain) ** 2):.3f}, bit error rate {wrong.mean():.4f}")

"""The source of a sounding sequence."""

from gnuradio import blocks, gr

from skysounder.blocks._runtime.hierarchy import Hierarchy
from skysounder.checks import within
from skysounder.recording.sounding import WaveformName, as_waveform
from skysounder.units import from_db


class sequence_source(Hierarchy):
    """Sends one period of a sounding sequence after another, one sample a chip, on a complex64 output.

    Parameters
    ----------
    waveform : {"zc", "pn"}, path or dsp.Waveform
        A Zadoff-Chu or PN sequence, or a recording of one period of your own.
    length, root : int, optional
        As for ``--length`` and ``--root``. 0 takes the default too.
    level_dbfs : float
        Of the largest sample, from -100 to 0. A radio needs -6 or less, as its filters overshoot.

    Attributes
    ----------
    waveform : dsp.Waveform
        What it sends.

    Raises
    ------
    InputError
        If there is no such sequence, or the level is out of range.
    """

    def __init__(
        self,
        waveform: WaveformName = "zc",
        length: int | None = None,
        root: int | None = None,
        *,
        level_dbfs: float = 0.0,
    ) -> None:
        self.waveform = as_waveform(waveform, length or None, root or None)
        size = from_db(within("level_dbfs", level_dbfs, -100, 0, "dBFS") / 2)
        super().__init__(
            "sequence_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        )
        self._periods = blocks.vector_source_c((size * self.waveform.samples).tolist(), True)
        self.connect(self._periods, self.own_ports)

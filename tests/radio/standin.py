"""A stand-in for an open E312, for what the virtual radios in real time cannot give.

    rig = install(monkeypatch, Rig(overflows={1.0: 0.05}))

It takes any signal from Python, runs in the test's own process, and is faster than real time unless
``paced``. It says nothing about drivers: see ``virtual`` for those.
"""

import contextlib
import math
import os
import time
import weakref
from dataclasses import dataclass, field

import numpy as np
import pmt
from gnuradio import gr

import tests.radio.guard  # noqa: F401
from skysounder.hardware import apart, device, timing, watch
from skysounder.hardware.models import E312
from skysounder.hardware.serving import Job

REFERENCE_GAIN_DB = 30
FULL_SCALE = 2047 / 2048
CHUNK = 1 << 15


@dataclass
class Rig:
    """The radio and the air around it. Times count from the first sample. Levels are at 30 dB gain."""

    level_dbfs: tuple = (-20, -26)  # None is a dead channel
    noise_dbfs: float | None = -60  # in 32 kHz
    frequency_hz: float = 2.5e9
    offset_hz: float | tuple = 1500
    dc: complex = 0.01
    image_db: float | None = None
    air: object = None  # (channel, times in s, tone) -> what arrives in place of the tone
    overflows: dict = field(default_factory=dict)  # at: seconds lost
    idle_tags_s: tuple = ()  # tags with nothing lost
    stall_at_s: float | None = None
    rate_error: float = 0.0
    gps_locked: bool = False
    lo_locked: bool = True
    serial: str = "30D1A5B"
    logs: bool = False  # each overflow, on file descriptor 2 and from the stream's thread
    paced: bool = False
    keep_s: float = 0.0  # of what is transmitted, in ``sent``
    # Filled in by the stand-in.
    opened: list = field(default_factory=list)
    gains_db: list = field(default_factory=list)  # each that was set
    start_ns: int | None = None
    breaks: list = field(default_factory=list)  # (samples delivered before, samples lost)
    sent: list = field(default_factory=list)
    sent_samples: int = 0
    device: object = None  # a weak reference to the latest radio


def install(monkeypatch, rig=None):
    """Put the stand-in in place of UHD's radios, and return the rig."""
    rig = rig or Rig()
    monkeypatch.setattr(device, "Usrp", type("Usrp", (Radio,), {"rig": rig}))
    monkeypatch.setattr(apart, "open_job", lambda *arguments, **_: Job(*arguments))
    if not rig.paced:
        update, now = watch.ClockCheck.update, [0.0]

        def virtual(self, stream_s):
            now[0] = stream_s / (1 + rig.rate_error)
            update(self, stream_s)

        monkeypatch.setattr(watch, "host_seconds", lambda: now[0])
        monkeypatch.setattr(watch.ClockCheck, "update", virtual)
    return rig


class Radio:
    model, board, available = E312, "e310", 2

    def __init__(self, settings, channels, *, receives):
        self.args, self.channels, self.serial = settings.uhd_args, channels, self.rig.serial
        self._gain_range_db = (0.0, 76.0, 1.0) if receives else (0.0, 89.75, 0.25)
        self.block = Source(self.rig, channels) if receives else Sink(self.rig)
        self.rig.opened.append(self.args)
        self.rig.device = weakref.ref(self)

    def likeliest_first(self, rates_hz):
        return rates_hz

    def set_rate(self, rate_hz):
        self.block._rate = rate_hz
        return rate_hz

    def tune(self, lo_hz, channel):
        self.block._lo = self.lo_hz = lo_hz + 1.7
        return self.lo_hz

    def ports(self, channel):
        return ["RX2", "TX/RX"]

    def set_port(self, port, channel):
        self.block._ports[channel] = port

    def gain_range_db(self, channel):
        return self._gain_range_db

    def set_gain(self, gain_db, channel):
        self.block._gains[channel] = gain_db
        self.rig.gains_db.append(gain_db)

    def gain_db(self, channel):
        return self.block._gains[channel]

    def sensors(self):
        return {"gps_locked": self.rig.gps_locked, "lo_locked_0": self.rig.lo_locked}

    def switch_agc_off(self, settings):
        pass

    def follow_gps(self):
        pass

    def fix_receiver(self, settings):
        if not (by_gps := self.rig.gps_locked and settings.time_source != "host"):
            timing.accept_host_time(settings.time_source, self.rig.gps_locked)
        return {"time_source": "gps" if by_gps else "host", "host_minus_radio_s": 0.0}

    def facts(self):
        return {"uhd_version": None}


class Block(gr.sync_block):
    def __init__(self, rig, inputs, outputs):
        gr.sync_block.__init__(self, "standin", [np.complex64] * inputs, [np.complex64] * outputs)
        self._rig, self._channels = rig, inputs + outputs
        self._gains, self._ports = [0.0] * self._channels, ["RX2"] * self._channels
        self.message_port_register_out(pmt.intern("async_msgs"))

    def get_antenna(self, channel):
        return self._ports[channel]

    def get_bandwidth(self, channel):
        return 40e6

    def _true_rate(self):
        return self._rate * (1 + self._rig.rate_error)

    def _pace(self, samples):
        if self._rig.paced:
            time.sleep(max(0.0, self._started + samples / self._true_rate() - time.monotonic()))

    def _until(self, position, *times_s):
        """Samples before the next of these times, or None at a stall."""
        stall = math.inf if self._rig.stall_at_s is None else round(self._rig.stall_at_s * self._rate)
        if position >= stall:
            time.sleep(0.1)
            return None
        return min(stall, position + CHUNK, *(round(at * self._rate) for at in times_s)) - position


class Source(Block):
    def __init__(self, rig, channels):
        super().__init__(rig, 0, channels)

    def start(self):
        rig, self._random = self._rig, np.random.default_rng(1)
        rig.start_ns, rig.breaks = time.time_ns() + 10**8, []
        self._started, self._position, self._tag_now = time.monotonic() + 0.1, 0, True
        self._events = sorted([*rig.overflows.items(), *((at, 0) for at in rig.idle_tags_s)], reverse=True)
        offsets = np.broadcast_to(rig.offset_hz, 2)[: self._channels]
        self._cycles = (rig.frequency_hz - self._lo + offsets) / self._rate
        self._waves = np.exp(2j * np.pi * self._cycles[:, None] * np.arange(CHUNK)).astype(np.complex64)
        if rig.noise_dbfs is not None:
            deviation = math.sqrt(10 ** (rig.noise_dbfs / 10) * self._rate / 32e3 / 2)
            self._noise = (deviation * self._random.standard_normal(1 << 20, np.float32)).view(np.complex64)
        return True

    def work(self, input_items, output_items):
        while self._events and self._position >= round(self._events[-1][0] * self._rate):
            lost = round(self._events.pop()[1] * self._rate)
            self._position, self._tag_now = self._position + lost, True
            self._rig.breaks += [(self.nitems_written(0), lost)] * (lost > 0)
            if lost and self._rig.logs:
                with contextlib.suppress(OSError):
                    os.write(2, b"usrp_source :error: 1 overflow\n")
        count = self._until(self._position, *(at for at, _ in self._events[-1:]))
        if count is None:
            return 0  # a time-out gives no samples and no error
        count = min(count, len(output_items[0]), 2000 if self._rig.paced else CHUNK)
        for channel, output in enumerate(output_items):
            self._receive(channel, output[:count])
            if self._tag_now:
                self._tag(channel)
        self._position, self._tag_now = self._position + count, False
        self._pace(self._position)
        return count

    def _receive(self, channel, output):
        rig, count = self._rig, len(output)
        level = rig.level_dbfs[channel]
        amplitude = 0 if level is None else 10 ** ((level + self._gains[channel] - REFERENCE_GAIN_DB) / 20)
        phase = np.exp(2j * np.pi * (self._cycles[channel] * self._position % 1))
        np.multiply(self._waves[channel, :count], np.complex64(amplitude * phase), out=output)
        if rig.air is not None:
            output[:] = rig.air(channel, (self._position + np.arange(count)) / self._rate, output)
        if rig.image_db is not None:
            output += 10 ** (rig.image_db / 20) * output.conj()
        if rig.noise_dbfs is not None:
            start = self._random.integers(len(self._noise) - count)
            output += self._noise[start : start + count]
        if rig.dc:
            output += np.complex64(rig.dc)
        if rig.air is not None or amplitude + abs(rig.dc) > 0.5:
            np.clip(output.view(np.float32), -1, FULL_SCALE, out=output.view(np.float32))

    def _tag(self, channel):
        seconds, rest_ns = divmod(self._rig.start_ns + round(self._position * 1e9 / self._rate), 10**9)
        for key, value in (
            ("rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest_ns / 1e9))),
            ("rx_rate", pmt.from_double(self._rate)),
            ("rx_freq", pmt.from_double(self._lo)),
        ):
            self.add_item_tag(channel, self.nitems_written(0), pmt.intern(key), value)


class Sink(Block):
    def __init__(self, rig):
        super().__init__(rig, 1, 0)

    def start(self):
        self._started, self._rig.sent_samples = time.monotonic(), 0
        return True

    def work(self, input_items, output_items):
        rig = self._rig
        count = self._until(rig.sent_samples)
        if count is None:
            return 0
        count = min(count, len(input_items[0]))
        if rig.sent_samples < rig.keep_s * self._rate:
            rig.sent.append(input_items[0][:count].copy())
        rig.sent_samples += count
        self._pace(rig.sent_samples)
        return count

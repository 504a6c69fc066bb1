"""A stand-in for gr-uhd's source and sink that behaves as an E312 under UHD 4 is documented to.

    rig = install(monkeypatch, Rig(overflows={1.0: 0.05}))

It runs faster than real time, on a virtual host clock, unless ``paced``.
"""

import contextlib
import math
import os
import time
import weakref
from dataclasses import dataclass, field

import numpy as np
import pmt
from gnuradio import gr, uhd

import tests.radio.guard  # noqa: F401
from skysounder.hardware import watch

REFERENCE_GAIN_DB = 30
LOWEST_RATE_HZ = 220e3
FULL_SCALE = 2047 / 2048
CHUNK = 1 << 15
ASYNC_MSGS = pmt.intern("async_msgs")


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
    underflows_s: tuple = ()
    stall_at_s: float | None = None
    rate_error: float = 0.0
    gps_locked: bool | None = False  # None is a radio with no GPS sensors
    gps_ahead_s: int = 0  # of the host's clock
    pps: bool = True
    lo_locked: bool = True
    lo_error_hz: float = 1.7
    serial: str = "30D1A5B"
    e312: bool = True  # else a radio with a 200 MHz clock, a decimator and no AGC
    present: bool = True
    streams: bool = True  # else it opens, and then raises in start()
    logs: bool = False  # each overflow, on file descriptor 2 and from the stream's thread
    paced: bool = False
    keep_s: float = 0.0  # of what is transmitted, in ``sent``
    # Filled in by the stand-in.
    opened: list = field(default_factory=list)
    calls: list = field(default_factory=list)
    agc: list = field(default_factory=lambda: [True, True])  # as another program may have left it
    sides: list = field(default_factory=list)  # of each channel
    start_ns: int | None = None
    breaks: list = field(default_factory=list)  # (samples delivered before, samples lost)
    sent: list = field(default_factory=list)
    sent_samples: int = 0
    device: object = None  # a weak reference to the latest block


def install(monkeypatch, rig=None):
    """Put the stand-ins in place of gr-uhd's classes, and return the rig."""
    rig = rig or Rig()
    monkeypatch.setattr(uhd, "usrp_source", type("usrp_source", (usrp_source,), {"_rig": rig}))
    monkeypatch.setattr(uhd, "usrp_sink", type("usrp_sink", (usrp_sink,), {"_rig": rig}))
    if not rig.paced:
        update, now = watch.ClockCheck.update, [0.0]

        def virtual(self, stream_s):
            now[0] = stream_s / (1 + rig.rate_error)
            update(self, stream_s)

        monkeypatch.setattr(watch, "host_seconds", lambda: now[0])
        monkeypatch.setattr(watch.ClockCheck, "update", virtual)
    return rig


def _sensor(name, value):
    if isinstance(value, bool):
        return uhd.sensor_value_t(name, value, "locked", "unlocked")
    # The binding would take a number for a bool.
    return uhd.sensor_value_t(name, str(value), "")


class usrp_block:
    def _open(self, device_addr, stream_args):
        rig, keys = self._rig, dict(part.partition("=")[::2] for part in device_addr.split(","))
        assert isinstance(stream_args, uhd.stream_args_t) and stream_args.cpu_format == "fc32"
        rig.opened.append(device_addr)
        if not rig.present:
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\nDevice Address:\n{keys}")
        self._rate = float(keys.get("master_clock_rate", 16e6))
        if not LOWEST_RATE_HZ <= self._rate <= 61.44e6 or "fpga" in keys:
            raise RuntimeError("RuntimeError: Error during RPC call to `init'")
        if max(stream_args.channels) > 1:
            raise RuntimeError("LookupError: IndexError: multi_usrp: RX channel 2 out of range")
        self._channels, rig.sides = len(stream_args.channels), [0, 1]
        self._gains, self._lo = [0.0] * self._channels, 1e9
        self._antennas = [self._ANTENNAS[0]] * self._channels
        self._time_source, self._ahead_ns = "internal", 3 * 10**9 - time.time_ns()
        self._skipped_s = 0
        self.message_port_register_out(ASYNC_MSGS)
        rig.device = weakref.ref(self)

    def _get_stream(self):
        if not self._rig.streams:
            raise RuntimeError("RuntimeError: Failed to create a transport")

    def _true_rate(self):
        return max(self._rate, LOWEST_RATE_HZ) * (1 + self._rig.rate_error)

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

    def set_subdev_spec(self, spec, mboard=0):
        if not set(spec.split()) <= {"A:0", "A:1"}:
            raise RuntimeError(f"LookupError: KeyError: invalid subdev spec {spec}")
        self._rig.sides = [int(side[-1]) for side in spec.split()]

    def set_samp_rate(self, rate):
        self._rate = float(rate) if self._rig.e312 else 200e6 / round(200e6 / rate)

    def get_samp_rate(self):
        return self._rate  # the request, even where the chip was clipped

    def set_center_freq(self, tune_request, chan=0):
        assert isinstance(tune_request, uhd.tune_request_t) and 0 <= chan < self._channels
        self._lo = min(max(tune_request.target_freq, 70e6), 6e9) + self._rig.lo_error_hz

    def get_center_freq(self, chan=0):
        return self._lo

    def set_gain(self, gain, chan=0):
        low, high, step = self._GAINS
        self._gains[chan] = min(max(math.floor(gain / step) * step, low), high)
        self._rig.calls.append(("set_gain", self._gains[chan], chan))

    def get_gain(self, chan=0):
        return self._gains[chan]

    def get_gain_range(self, chan=0):
        return uhd.meta_range_t(*self._GAINS)

    def set_antenna(self, ant, chan=0):
        if ant not in self._ANTENNAS:
            raise RuntimeError(f"ValueError: Invalid antenna {ant}")
        self._antennas[chan] = ant

    def get_antenna(self, chan=0):
        return self._antennas[chan]

    def get_antennas(self, chan=0):
        return list(self._ANTENNAS)

    def get_bandwidth(self, chan=0):
        return 40e6

    def get_usrp_info(self, chan=0):
        return {"mboard_id": "e310" if self._rig.e312 else "X310", "mboard_serial": self._rig.serial}

    def get_sensor_names(self, chan=0):
        return ["lo_lock", "lo_locked", "ad9361_temperature"]

    def get_sensor(self, name, chan=0):
        return _sensor(name, 41.5 if name == "ad9361_temperature" else self._rig.lo_locked)

    def get_mboard_sensor_names(self, mboard=0):
        gps = [] if self._rig.gps_locked is None else ["gps_locked", "gps_time", "gps_tpv", "gps_sky"]
        return ["ref_locked", "temp_fpga", "temp_mb", *gps]

    def get_mboard_sensor(self, name, mboard=0):
        if name not in self.get_mboard_sensor_names(mboard):
            raise RuntimeError(f"LookupError: KeyError: Invalid motherboard sensor name: {name}")
        if name in ("gps_time", "gps_tpv", "gps_sky"):
            assert self._rig.gps_locked, f"{name} would wait for ever without a fix"
            self._skipped_s += 1  # it waits for the next second
            return _sensor(name, self._gps_second())
        locks = {"gps_locked": self._rig.gps_locked, "ref_locked": self._time_source == "gpsdo"}
        return _sensor(name, locks.get(name, 48.25))

    def get_time_sources(self, mboard):
        return ["internal", "external", "gpsdo"] if self._rig.e312 else ["none", "external"]

    def set_time_source(self, source, mboard=0):
        if source not in self.get_time_sources(mboard):
            raise RuntimeError(f"RuntimeError: invalid time source {source}")
        self._time_source = source
        self._pulse_s, self._pulse_reads, self._next_s = int(time.time()), 3, None

    def _gps_second(self):
        return self._pulse_s + self._skipped_s + self._rig.gps_ahead_s

    def set_time_now(self, time_spec, mboard=0):
        self._ahead_ns = round(time_spec.get_real_secs() * 1e9) - time.time_ns()

    def set_time_next_pps(self, time_spec):
        self._next_s = time_spec.get_full_secs()

    def get_time_last_pps(self, mboard=0):
        # The seconds spent waiting for GPS pass here without being slept.
        if self._next_s is not None and self._time_source == "gpsdo" and self._rig.pps:
            self._skipped_s += 1
            self._pulse_reads, self._next_s = self._next_s - self._skipped_s, None
            self._ahead_ns = (self._pulse_reads - self._pulse_s) * 10**9
        return uhd.time_spec_t(self._pulse_reads + (self._skipped_s if self._rig.pps else 0), 0.0)

    def get_time_now(self, mboard=0):
        return uhd.time_spec_t((time.time_ns() + self._ahead_ns) / 1e9)


class usrp_source(usrp_block, gr.sync_block):
    _GAINS, _ANTENNAS = (0.0, 76.0, 1.0), ("RX2", "TX/RX")

    def __init__(self, device_addr, stream_args, issue_stream_cmd_on_start=True):
        gr.sync_block.__init__(self, "usrp_source", None, [np.complex64] * len(stream_args.channels))
        self._open(device_addr, stream_args)

    def set_rx_agc(self, enable, chan=0):
        assert 0 <= chan < self._channels
        if not self._rig.e312:
            raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio")
        self._rig.agc[1 - self._rig.sides[chan]] = enable  # it misses the E31x's channel swap

    def set_auto_dc_offset(self, enb, chan=0):
        self._rig.calls.append(("set_auto_dc_offset", enb, chan))

    def set_auto_iq_balance(self, enb, chan=0):
        self._rig.calls.append(("set_auto_iq_balance", enb, chan))

    def start(self):
        self._get_stream()
        rig, self._random = self._rig, np.random.default_rng(1)
        rig.start_ns, rig.breaks = time.time_ns() + self._ahead_ns + 10**8, []
        self._started, self._position, self._tag_now = time.monotonic() + 0.1, 0, True
        self._events = sorted([*rig.overflows.items(), *((at, 0) for at in rig.idle_tags_s)], reverse=True)
        offsets = np.broadcast_to(rig.offset_hz, 2)[: self._channels]
        self._cycles = (rig.frequency_hz - self._lo + offsets) / max(self._rate, LOWEST_RATE_HZ)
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


class usrp_sink(usrp_block, gr.sync_block):
    _GAINS, _ANTENNAS = (0.0, 89.75, 0.25), ("TX/RX",)

    def __init__(self, device_addr, stream_args, tsb_tag_name=""):
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64] * len(stream_args.channels), None)
        self._open(device_addr, stream_args)

    def start(self):
        self._get_stream()
        self._started, self._rig.sent_samples = time.monotonic(), 0
        self._underflows = sorted(self._rig.underflows_s, reverse=True)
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
        while self._underflows and rig.sent_samples >= self._underflows[-1] * self._rate:
            self._underflows.pop()
            self._report("underflow")
        self._pace(rig.sent_samples)
        return count

    def stop(self):
        self._report("burst_ack")
        return True

    def _report(self, code):
        body = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code)))
        body = pmt.dict_add(body, pmt.intern("channel"), pmt.from_uint64(0))
        self.message_port_pub(ASYNC_MSGS, pmt.cons(pmt.intern("uhd_async_msg"), body))

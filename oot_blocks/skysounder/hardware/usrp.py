"""A USRP through gr-uhd, in the terms that `device` sets every radio up in."""

import contextlib
from typing import Any

from skysounder.hardware import sensors, timing
from skysounder.hardware.driver import gr_uhd
from skysounder.hardware.models import device_keys, find_model, is_whole
from skysounder.hardware.settings import RadioSettings, ReceiverSettings
from skysounder.utc import NS_PER_S

# Longer than the wait for a timed start, after which the scheduler would sleep while the radio overflows.
_RECEIVE_TIMEOUT_S = 0.5
_WIDER = 1.5


class Usrp:
    """An open ``usrp_source`` or ``usrp_sink``."""

    def __init__(self, settings: RadioSettings, channels: int, *, receives: bool) -> None:
        uhd, self.args, self.channels = gr_uhd(), settings.uhd_args, channels
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        if not receives:
            self.block = uhd.usrp_sink(self.args, stream, "")
        else:
            # Whether a sequence is streamed is only decided once the radio is open.
            self.block = uhd.usrp_source(self.args, stream, settings.waveform is None)
            # Many packets in one call: waking the flowgraph for each would cost more than the filter.
            self.block.set_recv_timeout(_RECEIVE_TIMEOUT_S, False)
        if settings.subdev:
            self.block.set_subdev_spec(settings.subdev, 0)
        info = self.block.get_usrp_info(0)
        self.board, self.serial = info.get("mboard_id"), info.get("mboard_serial")
        self.model = find_model(self.args, board=self.board)
        boards = range(self.block.get_num_mboards())
        self.available = sum(len(self.block.get_subdev_spec(board).split()) for board in boards)

    def likeliest_first(self, rates_hz: list[float]) -> list[float]:
        """UHD warns of each rate that its master clock does not give."""
        return sorted(rates_hz, key=lambda hz: not is_whole(self.block.get_clock_rate(0) / hz))

    def set_rate(self, rate_hz: float) -> float:
        self.block.set_samp_rate(rate_hz)
        return float(self.block.get_samp_rate())

    def tune(self, lo_hz: float, channel: int) -> float:
        self.block.set_center_freq(gr_uhd().tune_request(lo_hz), channel)
        return float(self.block.get_center_freq(channel))

    def widen_filter(self, rate_hz: float, channel: int) -> None:
        """The radio's digital filters stop aliases, so the analogue one can be wider, and flatter."""
        span = self.block.get_bandwidth_range(channel)
        if span.start() < span.stop():  # a fixed filter may echo what it is asked for
            # An E312 states 40 MHz as its most, and takes 56.
            self.block.set_bandwidth(max(rate_hz, min(_WIDER * rate_hz, span.stop())), channel)

    def ports(self, channel: int) -> list[str]:
        return list(self.block.get_antennas(channel))

    def set_port(self, port: str, channel: int) -> None:
        self.block.set_antenna(port, channel)

    def gain_range_db(self, channel: int) -> tuple[float, float, float]:
        span = self.block.get_gain_range(channel)
        return span.start(), span.stop(), span.step()

    def set_gain(self, gain_db: float, channel: int) -> None:
        self.block.set_gain(gain_db, channel)

    def gain_db(self, channel: int) -> float:
        return float(self.block.get_gain(channel))

    def sensors(self) -> sensors.Sensors:
        values = sensors.board_sensors(self.block)
        for channel in range(self.channels):
            values |= sensors.channel_sensors(
                self.block.get_sensor_names(channel), self.block.get_sensor, channel
            )
        return values

    def follow_gps(self) -> None:
        """Unless the device arguments choose a reference."""
        if "clock_source" not in device_keys(self.args):
            timing.follow_gps_frequency(self.block)

    def switch_agc_off(self, settings: ReceiverSettings) -> None:
        if settings.is_e3xx and self.channels == 1:
            # On an E312 the call for one side reaches the other's chain. Side A is the default.
            for side in ("A:1", "A:0"):
                self.block.set_subdev_spec(side, 0)
                self.block.set_rx_agc(False, 0)
            self.block.set_subdev_spec(settings.subdev or "A:0", 0)
        elif self.model.tracks is not False:
            self._set_each("set_rx_agc", False)

    def fix_receiver(self, settings: ReceiverSettings) -> dict[str, Any]:
        """Set the automatic corrections and the time. Returns those of the `RadioFacts`."""
        facts: dict[str, Any] = {}
        for name, method in (("dc_tracking", "set_auto_dc_offset"), ("iq_tracking", "set_auto_iq_balance")):
            wanted, facts[name] = getattr(settings, name), None
            if wanted and self.model.tracks is False:
                continue
            # UHD cannot read these back, and a radio without them may do no more than warn.
            if self._set_each(method, wanted) and self.model.tracks:
                facts[name] = wanted
        facts["time_source"] = timing.set_time(self.block, settings.time_source)
        return facts | {"host_minus_radio_s": timing.host_minus_radio_s(self.block)}

    def _set_each(self, method: str, enable: bool) -> bool:
        """Whether the radio took it on every channel. Only one that may lack the control is let off."""
        with contextlib.nullcontext() if self.model.tracks else contextlib.suppress(RuntimeError):
            for channel in range(self.channels):
                getattr(self.block, method)(enable, channel)
            return True
        return False

    def start_after(self, margin_s: float) -> None:
        """Tell a receiver to start its stream."""
        uhd = gr_uhd()
        command = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = False
        command.time_spec = self.block.get_time_now(0) + uhd.time_spec_t(margin_s)
        self.block.issue_stream_cmd(command)

    def now_ns(self) -> int:
        """The radio's clock."""
        now = self.block.get_time_now(0)
        return int(now.get_full_secs()) * NS_PER_S + round(float(now.get_frac_secs()) * NS_PER_S)

    def ask_for_burst(self, at_ns: int, samples: int) -> None:
        """Tell a receiver to take so many samples at that time on its clock."""
        uhd = gr_uhd()
        command = uhd.stream_cmd_t(uhd.stream_mode_t.STREAM_MODE_NUM_SAMPS_AND_DONE)
        command.stream_now, command.num_samps = False, samples
        command.time_spec = uhd.time_spec_t(at_ns // NS_PER_S, at_ns % NS_PER_S / NS_PER_S)
        self.block.issue_stream_cmd(command)

    def facts(self) -> dict[str, Any]:
        """Those of the `RadioFacts` that each driver reads in its own way."""
        return {
            "uhd_version": gr_uhd().get_version_string(),
            "clock_source": self.block.get_clock_source(0),
            "master_clock_hz": self.block.get_clock_rate(0),
        }

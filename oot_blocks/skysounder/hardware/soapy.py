"""An RTL-SDR, HackRF or Pluto through gr-soapy, in the terms that `device` sets every radio up in."""

from typing import Any

from skysounder.errors import DeviceError
from skysounder.hardware import sensors, timing
from skysounder.hardware.driver import gr_soapy
from skysounder.hardware.models import device_keys
from skysounder.hardware.settings import RadioSettings, ReceiverSettings, model_of

_Stages = tuple[tuple[str, float, float], ...]


def split_gain(gain_db: float, stages: _Stages) -> dict[str, float]:
    """A gain for each stage, on its own steps. They share evenly, and the last takes up the rest."""
    shares, rest_db = {}, gain_db
    for index, (name, highest_db, step_db) in enumerate(stages):
        later = stages[index + 1 :]
        needed_db = rest_db - sum(stage[1] for stage in later)
        steps = max(round(rest_db / (len(later) + 1) / step_db), -(-needed_db // step_db))
        shares[name] = min(highest_db, step_db * min(steps, rest_db // step_db))
        rest_db -= shares[name]
    return shares


class Soapy:
    """An open gr-soapy source or sink."""

    def __init__(self, settings: RadioSettings, channels: int, *, receives: bool) -> None:
        self.args, self.model = settings.uhd_args, model_of(settings)
        self.channels = self.available = channels
        kind = gr_soapy().source if receives else gr_soapy().sink
        self.block = kind(self.args, "fc32", channels, "", "", [""], [""])
        # gr-soapy does not pass on what the radio calls itself.
        keys = device_keys(self.args)
        self.board, self.serial = self.model.name if self.model.family else keys["driver"], keys.get("serial")
        stages = self.model.rx_stages_db if receives else self.model.tx_stages_db
        self._stages = tuple(stage for stage in stages if stage[0] in self.block.list_gains(0))

    def likeliest_first(self, rates_hz: list[float]) -> list[float]:
        return rates_hz

    def set_rate(self, rate_hz: float) -> float:
        try:
            for channel in range(self.channels):
                self.block.set_sample_rate(channel, rate_hz)
        except ValueError:  # gr-soapy refuses a rate that UHD would clip
            spans = self.block.get_sample_rate_range(0)
            nearest = (min(max(rate_hz, span.minimum()), span.maximum()) for span in spans)
            return float(min(nearest, key=lambda hz: abs(hz - rate_hz)))
        return float(self.block.get_sample_rate(0))

    def tune(self, lo_hz: float, channel: int) -> float:
        # Some drivers report a frequency that they were asked for and cannot make.
        spans = self.block.get_frequency_range(channel)
        if spans and not any(span.minimum() <= lo_hz <= span.maximum() for span in spans):
            low_mhz, high_mhz = spans[0].minimum() / 1e6, spans[-1].maximum() / 1e6
            raise DeviceError(
                f"this radio tunes from {low_mhz:g} to {high_mhz:g} MHz, not to {lo_hz / 1e6:.6f}",
                remedy="give both ends a frequency_hz inside that range",
            )
        self.block.set_frequency(channel, lo_hz)
        return float(self.block.get_frequency(channel))

    def widen_filter(self, rate_hz: float, channel: int) -> None:
        """The narrowest that covers the rate, as nothing else may stop aliases."""
        if spans := self.block.get_bandwidth_range(channel):
            covering = [max(span.minimum(), rate_hz) for span in spans if span.maximum() >= rate_hz]
            self.block.set_bandwidth(channel, min(covering, default=spans[-1].maximum()))

    def ports(self, channel: int) -> list[str]:
        return list(self.block.list_antennas(channel))

    def set_port(self, port: str, channel: int) -> None:
        self.block.set_antenna(channel, port)

    def gain_range_db(self, channel: int) -> tuple[float, float, float]:
        if self._stages:
            return 0.0, sum(stage[1] for stage in self._stages), self._stages[-1][2]
        span = self.block.get_gain_range(channel)
        return span.minimum(), span.maximum(), span.step()

    def set_gain(self, gain_db: float, channel: int) -> None:
        if not self._stages:
            self.block.set_gain(channel, gain_db)
        for name, share_db in split_gain(gain_db, self._stages).items():
            self.block.set_gain(channel, name, float(share_db))

    def gain_db(self, channel: int) -> float:
        if self._stages:
            return float(sum(self.block.get_gain(channel, name) for name, _, _ in self._stages))
        return float(self.block.get_gain(channel))

    def sensors(self) -> sensors.Sensors:
        return {}

    def follow_gps(self) -> None:
        """These radios have none."""

    def switch_agc_off(self, settings: ReceiverSettings) -> None:
        if self._set_each("gain_mode", False):
            raise DeviceError("the radio's AGC stays on, which would hide the fading", remedy="restart it")

    def fix_receiver(self, settings: ReceiverSettings) -> dict[str, Any]:
        """Set the automatic corrections. Returns those of the `RadioFacts`, as read back."""
        timing.accept_host_time(settings.time_source, None)
        return {
            "dc_tracking": self._set_each("dc_offset_mode", settings.dc_tracking),
            "iq_tracking": self._set_each("iq_balance_mode", settings.iq_tracking),
            "time_source": "host",
        }

    def _set_each(self, mode: str, enable: bool) -> bool | None:
        """The mode as read back, or ``None`` if the driver does not offer it."""
        has, put, get = (getattr(self.block, f"{verb}_{mode}") for verb in ("has", "set", "get"))
        channels = [channel for channel in range(self.channels) if has(channel)]
        for channel in channels:
            put(channel, enable)
        return any(map(get, channels)) if channels else None

    def facts(self) -> dict[str, Any]:
        """Those of the `RadioFacts` that each driver reads in its own way."""
        return {"uhd_version": None}

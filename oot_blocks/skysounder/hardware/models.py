"""What we know of each kind of radio, one row each. The ranges of gain and frequency come from the radio.

The rows follow the drivers' sources. None has been checked on hardware.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

# An AD9361 cannot run slower. UHD 4 clips a lower rate to this one, yet reports the rate that was asked for.
MIN_RADIO_RATE_HZ = 220e3
MAX_RADIO_RATE_HZ = 61.44e6
MAX_CHANNELS = 8
# Both ends must send and record a sequence at one rate, so its default is one that all but an RTL-SDR make.
SEQUENCE_RATE_HZ = 4e6
DRIVERS = ("uhd", "soapy")

_AD9361_RATES_HZ = (MAX_RADIO_RATE_HZ, MAX_RADIO_RATE_HZ / 2)
_ON_A_NETWORK = "check the cable and the socket buffers that 'skysounder doctor' names"
_ON_USB = "give the radio a USB port of its own"


@dataclass(frozen=True, kw_only=True)
class Model:
    """One kind of radio."""

    name: str
    driver: str = "uhd"
    family: str = ""  # UHD's `type`, or SoapySDR's `driver`
    boards: str = "(?!)"  # a pattern for the names that its motherboard gives
    channels: int = 2  # by default
    max_channels: int = MAX_CHANNELS
    # The default is the first that it can make, and that the recording's rate divides.
    rates_hz: tuple[float, ...] = (1.024e6, 800e3, 1.28e6, 1e6, 2.048e6, 4e6)
    max_rate_hz: float = MAX_RADIO_RATE_HZ
    # A sequence is not filtered, so it may run at the converters' rate: on one channel, and on more.
    top_rates_hz: tuple[float, float] = (250e6, 250e6)
    # Samples a second over all channels, on the slowest and the fastest link that it may have.
    links_hz: tuple[float, float] = (25e6, 250e6)
    network_link_hz: float | None = None  # where an address means a slower link
    # The master clock is one of these, or else the rate doubled for as long as it stays under the ceiling.
    clocks_hz: tuple[float, ...] = ()
    clock_ceiling_hz: float | None = None
    arguments: tuple[tuple[str, str], ...] = ()  # added to the user's
    address_key: str | None = "addr"
    tracks: bool | None = None  # whether it corrects DC and I/Q balance by itself
    # (stage, highest, step), where the driver's own split asks a stage for a gain that it lacks.
    rx_stages_db: tuple[tuple[str, float, float], ...] = ()
    tx_stages_db: tuple[tuple[str, float, float], ...] = ()
    max_tx_gain_db: float | None = 30.0  # None is a radio that only receives
    # A recording's rate that still holds the tone, if an oscillator is tens of kilohertz off.
    search_rate_hz: float | None = 128e3
    if_missing: str = (
        "check its power and cable, and its --device-args: every B2xx is type=b200, and an X310 type=x300"
    )
    if_overflowing: str = "check its cable"

    @property
    def has_timestamps(self) -> bool:
        """Through gr-soapy a time is at best a count of delivered samples, which knows nothing of a loss."""
        return self.driver == "uhd"

    @property
    def overflow_remedy(self) -> str:
        return f"close other programs, {self.if_overflowing}, or lower radio_rate_hz"

    def top_rate_hz(self, channels: int) -> float:
        return self.top_rates_hz[channels > 1]

    def master_clocks_hz(self, rate_hz: float) -> list[float]:
        """The master clocks that give this rate. Left to itself, a B2xx changes its clock under the date."""
        if self.clock_ceiling_hz is None:
            return [clock for clock in self.clocks_hz if is_whole(clock / rate_hz)]
        return [rate_hz * 2 ** int(math.log2(max(1.0, self.clock_ceiling_hz / rate_hz)))]


def is_whole(ratio: float) -> bool:
    return math.isclose(ratio, round(ratio))


E312 = Model(
    name="E312",
    family="e3xx",
    boards=r"e31",
    max_channels=2,
    rates_hz=(1.024e6,),
    max_rate_hz=4.4e6,  # what its network mode carries; its ARM manages less through our filter
    top_rates_hz=_AD9361_RATES_HZ,
    links_hz=(4.4e6, 10e6),  # network mode, and its own processor
    network_link_hz=4.4e6,
    clock_ceiling_hz=0.0,  # it has no decimator
    tracks=True,
    max_tx_gain_db=89.75,
    if_missing="run this on the radio, or give its --address",
    if_overflowing=f"in network mode {_ON_A_NETWORK}",
)
_B210 = Model(
    name="B210",
    family="b200",
    boards=r"b210",
    max_channels=2,
    rates_hz=(1.024e6, 1e6),
    top_rates_hz=_AD9361_RATES_HZ,
    links_hz=(13.3e6, 61.44e6),  # USB 2 and 3
    clock_ceiling_hz=30.72e6,
    arguments=(("num_recv_frames", "512"),),  # 0.5 s, where UHD's default holds 16 ms
    address_key=None,
    tracks=True,
    max_tx_gain_db=89.75,
    if_missing="check its USB cable and UHD's udev rules, and run uhd_images_downloader once",
    if_overflowing=_ON_USB,
)
_SOAPY = Model(
    name="SoapySDR radio",
    driver="soapy",
    channels=1,
    address_key="hostname",
    search_rate_hz=500e3,
    if_missing="check its cable and its SoapySDR module, and name it with --device-args driver=NAME",
    if_overflowing=_ON_USB,
)


def _soapy(name: str, family: str, **facts: Any) -> Model:
    if_missing = f"check its USB cable and udev rules, and install SoapySDR's {family} module"
    facts = {"max_channels": 1, "address_key": None, "if_missing": if_missing, **facts}
    return replace(_SOAPY, name=name, family=family, **facts)


# The first row of a family stands for it until the radio has said its name.
MODELS = (
    E312,
    _B210,
    replace(_B210, name="B200", boards=r"b200$", channels=1, max_channels=1),
    replace(_B210, name="B205mini", boards=r"b20\dmini", channels=1, max_channels=1),
    Model(
        name="X310",
        family="x300",
        boards=r"x3[01]0",
        rates_hz=(1.024e6, 800e3, 1e6),
        top_rates_hz=(200e6, 200e6),
        links_hz=(30e6, 200e6),  # 1 and 10 Gbit/s
        clocks_hz=(184.32e6, 200e6),  # a TwinRX takes only the second
        tracks=False,
        max_tx_gain_db=31.5,
        if_missing="give its --address, and check its power and cable",
        if_overflowing=_ON_A_NETWORK,
    ),
    _soapy(
        "RTL-SDR",
        "rtlsdr",
        rates_hz=(1.024e6, 2.048e6, 1e6),
        max_rate_hz=3.2e6,
        top_rates_hz=(3.2e6, 3.2e6),
        links_hz=(2.4e6, 3.2e6),
        search_rate_hz=256e3,
        max_tx_gain_db=None,
    ),
    _soapy(
        "HackRF",
        "hackrf",
        rates_hz=(4e6, 2e6),  # gr-soapy takes only whole megasamples from it
        max_rate_hz=20e6,
        top_rates_hz=(20e6, 20e6),
        links_hz=(20e6, 20e6),
        # Its amplifier stays off: it is easily destroyed, and its gain depends on the frequency.
        rx_stages_db=(("AMP", 0, 1), ("LNA", 40, 8), ("VGA", 62, 2)),
        tx_stages_db=(("AMP", 0, 1), ("VGA", 47, 1)),
        max_tx_gain_db=47.0,
    ),
    _soapy(
        "Pluto",
        "plutosdr",
        top_rates_hz=_AD9361_RATES_HZ,
        links_hz=(4e6, 10e6),  # USB 2 cannot pass more, and its processor often passes less
        address_key="hostname",
        max_tx_gain_db=89.0,
    ),
)
_ANY = {"uhd": Model(name="USRP", search_rate_hz=None), "soapy": _SOAPY}


def device_keys(device_args: str) -> dict[str, str]:
    """Device arguments by name."""
    pairs = (part.partition("=") for part in device_args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def find_model(device_args: str, *, driver: str | None = None, board: str | None = None) -> Model:
    """The row for these arguments, or for the name that the radio gave once it was open."""
    keys = device_keys(device_args)
    driver = driver or ("soapy" if "driver" in keys else "uhd")
    family, board = keys.get("driver" if driver == "soapy" else "type"), board or keys.get("product", "")
    rows = [row for row in MODELS if row.driver == driver and family in (None, row.family)]
    named = [row for row in rows if re.search(row.boards, board, re.IGNORECASE)]
    return next(iter(named or (rows if family else ())), _ANY[driver])

"""Routes with known truth, made without the product's simulator and from the textbooks' formulas."""

import numpy as np
import pymap3d
from scipy.spatial.distance import cdist

from skysounder.models.sightlines import Sightlines
from skysounder.recording import CollectionWriter

SITE = (-33.9, -70.7)  # both negative, so that a lost sign shows
START_S = 1_717_255_800
FREQUENCY_HZ = 2.5e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ


def along(corners_m, speed_m_s=5.0, step_s=1.0):
    """Times, and east, north and height, along straight legs."""
    corners_m = np.array(corners_m, float)
    keys_s = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1))) / speed_m_s
    time_s = np.arange(0, keys_s[-1], step_s)
    return time_s, np.column_stack([np.interp(time_s, keys_s, axis) for axis in corners_m.T])


def zigzag(legs=8, length_m=400.0, apart_m=50.0, height_m=30.0):
    return [
        (20 + apart_m * leg, length_m * ((end ^ leg % 2) - 0.1), height_m)
        for leg in range(legs)
        for end in (0, 1)
    ]


def range_m(place_m, base_m=2.0):
    return np.linalg.norm(place_m - [0, 0, base_m], axis=1)


def sight_of(place_m, base_m=2.0, aspect_deg=np.nan):
    count = len(place_m)
    return Sightlines(
        place_m - [0, 0, base_m], 0 * place_m, np.full(count, base_m), np.full(count, aspect_deg)
    )


def shadowing_root(place_m, length_m, *, smooth=False):
    """Times white noise, it has a correlation of ``exp(-u)`` or ``exp(-u^2)``, with u = distance / length."""
    correlation = np.exp(-((cdist(place_m, place_m) / length_m) ** (1 + smooth)))
    return np.linalg.cholesky(correlation + 1e-9 * np.eye(len(place_m)))


def two_rays(place_m, base_m, *, horizontal=False):
    """The field between isotropic antennas over average ground."""
    out_m, height_m = np.hypot(*place_m[:, :2].T), place_m[:, 2]
    direct_m, reflected_m = np.hypot(out_m, height_m - base_m), np.hypot(out_m, height_m + base_m)
    grazing, ground = np.arctan2(height_m + base_m, out_m), 15 - 60j * 0.005 * WAVELENGTH_M
    z = np.sqrt(ground - np.cos(grazing) ** 2) / (1 if horizontal else ground)
    reflection, k = (np.sin(grazing) - z) / (np.sin(grazing) + z), 2 * np.pi / WAVELENGTH_M
    return np.exp(-1j * k * direct_m) / direct_m + reflection * np.exp(-1j * k * reflected_m) / reflected_m


def write_table(path, time_s, place_m=None, **columns):
    """A flight log, a table of levels, or both in one."""
    table = {"time_utc": START_S + time_s}
    if place_m is not None:
        latitude, longitude, _ = pymap3d.enu2geodetic(*place_m[:, :2].T, 0, *SITE, 0)
        table |= {"latitude": latitude, "longitude": longitude, "height_m": place_m[:, 2]}
    table |= columns
    formats = [{"latitude": "%.9f", "longitude": "%.9f"}.get(name, "%.4f") for name in table]
    np.savetxt(path, np.column_stack(list(table.values())), formats, ",", header=",".join(table), comments="")
    return path


def clarke(rng, count, rate_hz, doppler_hz):
    """Scatter of unit power that arrives from all around."""
    frequency_hz, width_hz = np.fft.fftfreq(count, 1 / rate_hz), rate_hz / count
    edges = [np.arcsin(np.clip((frequency_hz + side * width_hz / 2) / doppler_hz, -1, 1)) for side in (-1, 1)]
    white = rng.normal(size=count) + 1j * rng.normal(size=count)
    return np.fft.ifft(white * np.sqrt((edges[1] - edges[0]) / np.pi / 2)) * count


def write_flight(
    folder,
    corners_m,
    field,
    *,
    k_db=12.0,
    noise_dbfs=-90.0,
    speed_m_s=5.0,
    late_s=0.0,
    seed=0,
    spoil=None,
    rate_hz=8000,
    more="",
    fields=None,
):
    """A one-channel recording whose mean is ``field(place_m)``, its log, and their campaign file."""
    rng = np.random.default_rng(seed)
    time_s, place_m = along(corners_m, speed_m_s, 1 / rate_hz)
    k = 10 ** (k_db / 10)
    fading = (np.sqrt(k) + clarke(rng, len(time_s), rate_hz, speed_m_s / WAVELENGTH_M)) / np.sqrt(k + 1)
    samples = field(place_m) * fading * np.exp(2j * np.pi * 1000 * time_s)
    samples += 10 ** (noise_dbfs / 20) / np.sqrt(2) * rng.normal(size=(len(time_s), 2)).view(complex)[:, 0]
    if spoil:
        spoil(time_s, samples)
    folder.mkdir(exist_ok=True)
    options = {"start_utc_ns": START_S * 10**9, "frequency_hz": FREQUENCY_HZ, "simulated": True}
    with CollectionWriter(folder, "capture", rate_hz, 1, fields=fields, **options) as writer:
        writer.write(samples[None].astype(np.complex64))
    every = rate_hz // 10
    write_table(folder / "log.csv", time_s[::every] + late_s, place_m[::every])
    (folder / "campaign.yaml").write_text(
        f"transmitter: {{latitude: {SITE[0]}, longitude: {SITE[1]}, height_m: 2.0}}\n"
        f"window: {3000 * rate_hz // 32000}\n{more}\n"
        f"flights: [{{recording: {writer.path.name}, log: log.csv, antennas: [V]}}]\n"
    )
    return folder / "campaign.yaml"


def power_law(exponent, scale=1.0):
    """A field without shadowing, whose phase gives the Doppler shift."""
    return lambda place_m: (
        scale * np.exp(-2j * np.pi * range_m(place_m) / WAVELENGTH_M) / range_m(place_m) ** (exponent / 2)
    )

"""The papers and standards whose methods a report can rest on."""

from collections.abc import Iterable
from typing import NamedTuple

from skysounder.models.pathloss_standards import STANDARDS


class Paper(NamedTuple):
    """A source, as the manual cites it."""

    authors: str
    title: str
    where: str

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.authors, self.title and f"“{self.title}”", self.where]))


BADI = Paper(
    "Badi, Wensowitch, Rajan and Camp",
    "Experimentally Analyzing Diverse Antenna Placements and Orientations for UAV Communications",
    "IEEE Trans. Veh. Technol., 2020, doi:10.1109/TVT.2020.3031872",
)
POLESE = Paper(
    "Polese, Bertizzolo, Bonati, Gosain and Melodia",
    "An Experimental mmWave Channel Model for UAV-to-UAV Communications",
    "mmNets 2020",
)
GARCIA_SANCHEZ = Paper(
    "Garcia Sanchez, Mohanti, Jaisinghani and Chowdhury",
    "Millimeter-Wave Base Stations in the Sky: An Experimental Study of UAV-to-Ground Communications",
    "2022",
)
DABIRI_LINEAR = Paper(
    "Dabiri, Safi, Parsaeefard and Saad",
    "Analytical Channel Models for Millimeter Wave UAV Networks under Hovering Fluctuations",
    "2020",
)
DABIRI_SQUARE = Paper(
    "Dabiri, Rezaee, Maham, Saad and Hong",
    "3D Channel Characterization and Performance Analysis of UAV-Assisted Millimeter Wave Links",
    "2020",
)
P_1407 = Paper("ITU-R", "", "Recommendation P.1407")
TR_38_901, TR_36_777 = (Paper("3GPP", "", f"TR {number}") for number in ("38.901", "36.777"))

DELAY_SPREAD = {P_1407: "the delay spread's definition, as others describe it"}


def of_standards(names: Iterable[str]) -> dict[Paper, str]:
    """The sources of these standard models."""
    titles = [STANDARDS[name].title for name in names]
    return {
        paper: "line-of-sight path loss, as public implementations give it"
        for paper in (TR_38_901, TR_36_777)
        if any(title.startswith(paper.where) for title in titles)
    }

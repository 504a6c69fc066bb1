"""What every study's result offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from skysounder.cautions import Caution, collecting
from skysounder.errors import InputError, describe_failure
from skysounder.writing import plain

# Below this, oxygen's absorption is not worth a caution.
NOTABLE_OXYGEN_DB = 1.0


class Study(ABC):
    """A finished study. Only what is documented here is promised; the figures are in `document`.

    Attributes
    ----------
    cautions : list of Caution
        Every reason to doubt it, those from reading its files included.
    """

    cautions: list[Caution]
    _found: dict[str, Any]

    def document(self) -> dict[str, Any]:
        """The results.

        Returns
        -------
        dict
            What the command prints with ``--json`` and writes as ``summary.json``, in JSON's own types.
            The manual's page on file formats names the fields.
        """
        return plain({**self._found, "cautions": self.cautions})

    @abstractmethod
    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        """The document's fields, and the cautions that follow from them."""


_Study = TypeVar("_Study", bound=Study)


def concluded(set_up: Callable[[], _Study]) -> _Study:
    """Set a study up and work it out, keeping what the readers and the models said on the way."""
    with collecting() as heard:
        try:
            study = set_up()
        except OSError as error:
            raise InputError(describe_failure(error)) from error
        study._found, own = study._work_out()
    study.cautions = list(dict.fromkeys([*heard, *own]))
    return study

"""Who made a data set and on what terms, as the user states them."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skysounder.errors import InputError

MAX_AUTHORS = 100
MAX_CHARACTERS = 200
# By their SPDX names, which CITATION.cff takes. Any other goes by its address.
LICENCES = (
    *("CC0-1.0", "CC-BY-4.0", "CC-BY-SA-4.0", "CC-BY-NC-4.0", "CC-BY-NC-SA-4.0", "CC-BY-ND-4.0"),
    *("CC-BY-NC-ND-4.0", "ODbL-1.0", "ODC-By-1.0", "PDDL-1.0", "MIT", "Apache-2.0", "BSD-3-Clause"),
    *("GPL-3.0-only", "GPL-3.0-or-later"),
)
ADDRESS = re.compile(r"https?://[\w.-]+[\w\-.~:/?#@!$&'()*+,;=%]*", re.ASCII)


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


@dataclass(frozen=True)
class Credit:
    """``licence`` is one of `LICENCES`, or an address."""

    authors: tuple[str, ...]
    licence: str | None

    @classmethod
    def of(cls, authors: str | Sequence[str], licence: str | None) -> "Credit":
        given = [authors] if isinstance(authors, str) else authors
        names = tuple(dict.fromkeys(" ".join(name.split()) for name in given))
        usable = all(
            name.strip(", ") and len(name) <= MAX_CHARACTERS and name.isprintable() for name in names
        )
        if len(names) > MAX_AUTHORS or not usable:
            rule = f"give up to {MAX_AUTHORS} names of 1 to {MAX_CHARACTERS} printable characters"
            raise InputError("--author cannot be used", remedy=rule)
        if licence is None or (len(licence) <= MAX_CHARACTERS and ADDRESS.fullmatch(licence)):
            return cls(names, licence)
        for known in LICENCES:
            if _letters(licence) in (_letters(known), _letters(known).removesuffix("1.0")):
                return cls(names, known)
        remedy = f"give the address of its text, or one of {', '.join(LICENCES)}"
        raise InputError(f"--license is {licence!r:.60}", remedy=remedy)

    @property
    def licence_url(self) -> str | None:
        return f"https://spdx.org/licenses/{self.licence}.html" if self.licence in LICENCES else self.licence

    @property
    def sigmf(self) -> dict[str, str]:
        fields = {"core:author": "; ".join(self.authors), "core:license": self.licence_url}
        return {key: value for key, value in fields.items() if value}

    def citation(self, title: str, abstract: str) -> str:
        """``CITATION.cff``. The format needs an author, and its own word for none is ``anonymous``."""
        document: dict[str, Any] = {
            "message": "If you use this data set, please cite it as below.",
            "type": "dataset",
            "title": title,
            "abstract": abstract,
            "authors": [_author(name) for name in self.authors or ["anonymous"]],
        }
        if self.licence:
            document["license" if self.licence in LICENCES else "license-url"] = self.licence
        # As JSON, which is YAML too: PyYAML would leave bare what later versions read as a number.
        lines = (f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in document.items())
        return "cff-version: 1.2.0\n" + "".join(lines)


def _author(name: str) -> dict[str, str]:
    """Only a comma tells which part of a name is the family's."""
    parts = [part.strip() for part in name.split(",")]
    return (
        {"family-names": parts[0], "given-names": parts[1]}
        if len(parts) == 2 and all(parts)
        else {"name": name}
    )

"""The tags of flights, such as a day or a mount, and the groups that they make."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from skysounder.errors import InputError
from skysounder.tables import Section
from skysounder.tables.yaml_section import fold_key

MAX_TAGS = 16
MAX_TAG_CHARACTERS = 40
MAX_GROUPS = 40
# The value of a tag that is only a word.
YES = "yes"
# In place of a tag's name, this groups by all of them.
ALL = "tags"

Tags = Mapping[str, str]


def read_tags(*sections: Section) -> dict[str, str]:
    """The ``tags`` of all the sections. Where two give one name, the later counts."""
    tags: dict[str, str] = {}
    for section in sections:
        own: dict[str, str] = {}
        for written, value in _pairs(section, section.raw("tags")):
            name, value = fold_key(written.strip()), " ".join(value.split())
            if not all(0 < len(text) <= MAX_TAG_CHARACTERS and text.isprintable() for text in (name, value)):
                rule = f"give names and values of 1 to {MAX_TAG_CHARACTERS} printable characters"
                raise section.error("tags", f"has {written!r:.50} as {value!r:.50}; {rule}")
            if own.setdefault(name, value) != value:
                raise section.error("tags", f"has two values for {name}; give one")
        if len(tags := tags | own) > MAX_TAGS:
            raise section.error("tags", f"are more than {MAX_TAGS}; give fewer")
    return tags


def _pairs(section: Section, written: object) -> Iterator[tuple[str, str]]:
    for item in written if isinstance(written, list) else [written]:
        if isinstance(item, str):
            for word in filter(str.strip, re.split("[,;]", item)):
                name, *value = re.split("[=:]", word, maxsplit=1)
                yield name, value[0] if value else YES
        elif isinstance(item, dict) and not any(isinstance(value, list | dict) for value in item.values()):
            yield from ((name, YES if value is None else value) for name, value in item.items())
        elif item is not None:
            raise section.error("tags", "are not understood; write {day: 1, mount: top}, or [windy, wet]")


def tag_names(tagged: Iterable[Tags]) -> list[str]:
    """Those that any flight has, in order of appearance."""
    return list(dict.fromkeys(name for tags in tagged for name in tags))


def tag_cells(tags: Tags, names: Iterable[str]) -> dict[str, str | None]:
    """A flight's cells in a table."""
    return {f"tag_{name}": tags.get(name) for name in names}


def chosen_tags(written: Iterable[str], tagged: Sequence[Tags]) -> tuple[str, ...]:
    """The names to group by, which some flight must have."""
    known = tag_names(tagged)
    names: list[str] = []
    for name in (fold_key(word.strip()) for text in written for word in text.split(",") if word.strip()):
        if name not in known and not (name == ALL and known):
            remedy = f"the tags are {', '.join(known):.200}" if known else "give the flights tags"
            raise InputError(f"no flight has the tag {name!r:.60} to group by; {remedy}")
        names += [name] if name in known else known
    chosen = tuple(dict.fromkeys(names))
    if (count := len({group_name(tags, chosen) for tags in tagged})) > MAX_GROUPS:
        raise InputError(f"the tags make {count} groups, and the limit is {MAX_GROUPS}; group by fewer")
    return chosen


def group_name(tags: Tags, names: Iterable[str]) -> str:
    """Such as ``day 1, windy, no mount``."""
    return ", ".join(
        f"no {name}" if name not in tags else name if tags[name] == YES else f"{name} {tags[name]}"
        for name in names
    )

"""Reading what a command wrote, with none of our own readers."""

import csv


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def codes(document):
    return {caution["code"] for caution in document["cautions"]}

"""Flags that several commands share, so that each has one name, one help text and one check."""

import argparse
from typing import Any


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were given, as keywords, so that the library's defaults hold."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}

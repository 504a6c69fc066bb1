"""A progress bar on stderr, for commands that run on a laptop."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from skysounder_apps.terminal import printable


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by an amount. Without a terminal nothing is drawn."""
    if not sys.stderr.isatty():
        yield lambda _amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def progress_steps() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that advances a named step by a share of it. One bar is drawn at a time."""
    with ExitStack() as bar:
        shown: dict[str, Callable[[float], None]] = {}

        def advance(step: str, share: float) -> None:
            if step not in shown:
                bar.close()
                shown.clear()
                shown[step] = bar.enter_context(progress_bar(step, 1))
            shown[step](share)

        yield advance

"""A report's table as LaTeX that needs no package."""

import re
import unicodedata
from collections.abc import Sequence

TABLE_FORMAT = "skysounder-table/1"
_COMMANDS = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': "''",
    "`": "{}`",  # after ! or ?, it would turn them upside down
    "-": "-{}",  # two would join into a dash
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "…": r"\ldots{}",
    "\N{NO-BREAK SPACE}": "~",
}
_MINUS = re.compile(r"(?<![^\s(~])-\{\}(?=\d)")
# Two IEEE columns are 516 pt. This is at 10 pt and a little under, so it also fits in any smaller type.
_PAGE_EM, _LEAST_EM = 51.0, 5
_GAP_EM, _TIGHT_GAP_EM = 1.2, 0.6
_LETTER_EM = {
    letter: em
    for em, letters in {
        0.28: "il.,'[]",
        0.34: " \N{NO-BREAK SPACE}fj",
        0.4: "rst():;I!",
        0.45: "cez°²",
        0.56: "bdhknpquvxySJ",
        0.78: "ABCDEFGHKLNOPQRTUVXYZw+-=<>&@±",
        0.84: "m%#",
        1.03: "MW",
    }.items()
    for letter in letters
}


def _one_line(text: object) -> str:
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in str(text))


def escaped(cell: object) -> str:
    """Text that prints as it reads. A number gets a true minus sign."""
    text = unicodedata.normalize("NFC", _one_line(cell)).replace("+/-", "±")
    if text == "-":
        return "--"
    text = _MINUS.sub("$-$", "".join(_COMMANDS.get(letter, letter) for letter in text))
    text = re.sub(r"-\{\}(?!-)", "-", text)
    return "{}" + text if text.lstrip().startswith(("[", "*")) else text  # or the last row's \\ would take it


def _width_em(text: str) -> float:
    """In Computer Modern, which is wider than the Times of most journals."""
    return sum(_LETTER_EM.get(c, 0.5 if c.isascii() else 1.0) for c in text)


def _words(cell: object) -> list[str]:
    """The parts that stay on one line."""
    return re.split(
        r"(?<=\S) (?=\S)(?!to -?\d|±|\+/-|%|\(\d+\))(?<!\d to )(?<!± )(?<!\+/- )", _one_line(cell)
    )


def _lines(cell: object, room_em: float) -> list[str]:
    first, *rest = _words(cell)
    lines = [first]
    for word in rest:
        joined = f"{lines[-1]} {word}"
        lines[-1:] = [joined] if _width_em(joined) <= room_em else [lines[-1], word]
    return lines


def _needed_em(column: Sequence[object], most_em: float) -> float:
    """For cells that are broken at ``most_em``, under a heading of two lines where that is narrower."""
    words = _words(column[0])
    halves = min(
        ((" ".join(words[:at]), " ".join(words[at:])) for at in range(len(words))),
        key=lambda pair: max(map(_width_em, pair)),
    )
    return max(_width_em(line) for cell in {*halves, *column[1:]} for line in _lines(cell, most_em))


def _fitted(columns: Sequence[Sequence[object]], gap_em: float) -> list[float] | None:
    """Widths that fit the page, with the fewest breaks, if there are any."""
    room_em = _PAGE_EM - _GAP_EM - gap_em * (len(columns) - 1)
    if sum(widths := [max(_width_em(_one_line(cell)) for cell in own) for own in columns]) <= room_em:
        return widths
    for most_em in range(int(room_em), _LEAST_EM - 1, -1):
        if sum(widths := [_needed_em(column, most_em) for column in columns]) <= room_em:
            return widths
    return None


def _stacked(lines: Sequence[str], side: str, anchor: str) -> str:
    text = r" \\ ".join(map(escaped, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text


def _block(columns: Sequence[Sequence[object]], sides: str) -> list[str]:
    """A ``tabular`` that is still open."""
    widths, gap = _fitted(columns, _GAP_EM), ""
    if not widths:
        widths = _fitted(columns, _TIGHT_GAP_EM) or [_needed_em(column, _LEAST_EM) for column in columns]
        gap = rf"@{{\hspace{{{_TIGHT_GAP_EM}em}}}}"

    def line(cells: Sequence[object], anchor: str = "t") -> str:
        each = zip(cells, widths, sides, strict=True)
        return " & ".join(_stacked(_lines(cell, em), side, anchor) for cell, em, side in each) + r" \\"

    header, *rows = zip(*columns, strict=True)
    return [
        rf"\begin{{tabular}}{{{gap.join(sides)}}}",
        r"\hline",
        line(header, "b"),
        r"\hline",
        *map(line, rows),
        r"\hline",
    ]


def _shared_out(columns: Sequence[Sequence[object]], repeated: int) -> list[list[int]]:
    """The columns of each block, in as few blocks as fit. All start with the same ``repeated`` ones."""
    rest, blocks = range(repeated, len(columns)), [list(range(len(columns)))]
    for size in sorted({-(-len(rest) // count) for count in range(1, len(rest) + 1)}, reverse=True):
        blocks = [[*range(repeated), *rest[at : at + size]] for at in range(0, len(rest), size)]
        if all(_fitted([columns[index] for index in block], _TIGHT_GAP_EM) for block in blocks):
            break
    return blocks


def tabular(
    header: Sequence[str], rows: Sequence[Sequence[object]], *, left: int, caption: str, simulated: bool
) -> str:
    """For ``\\input`` in a paper's own ``table*``. The first ``left`` columns are text.

    To fit, it breaks its headings, then its longest cells, then narrows its gaps, and at last goes on in
    further blocks below.
    """
    columns = list(zip(header, *rows, strict=True))
    blocks = [
        _block([columns[index] for index in own], "".join("l" if index < left else "r" for index in own))
        for own in _shared_out(columns, max(left, 1))
    ]
    lines, count = blocks[0], len(header)
    if len(blocks) > 1:
        lines, count = [r"\begin{tabular}{@{}l@{}}"], 1
        for block in blocks:
            lines += [*block, r"\end{tabular} \\ \noalign{\medskip}"]
    lines += [rf"\multicolumn{{{count}}}{{l}}{{\footnotesize Simulated data.}} \\"] * simulated
    return "\n".join([f"% {TABLE_FORMAT}: {_one_line(caption)}", *lines, r"\end{tabular}", ""])

"""`python -m bench.chart` draws docs/performance.svg from the first table of that page."""

import re
from html import escape

from tests.support.processes import ROOT

_WIDTH, _LABEL_WIDTH, _LONGEST_BAR, _ROW, _TITLE = 760, 220, 470, 26, 34
_OURS, _OTHERS, _INK = "#2a6fdb", "#9aa3af", "#1f2933"


def first_table(page: str) -> list[list[str]]:
    (table, *_) = re.findall(r"(?m)(?:^\|.*\n)+", page)
    header, _, *rows = (line.strip("|").split("|") for line in table.splitlines())
    return [[cell.strip() for cell in row] for row in (header, *rows)]


def chart(table: list[list[str]]) -> str:
    """A group of bars for each column, and a bar for each row, all on one scale."""
    (_, *titles), *rows = table
    most = max(_number(cell) for _, *cells in rows for cell in cells)
    parts, y = [], 0
    for column, title in enumerate(titles, 1):
        y += _TITLE
        parts.append(_text(16, y - 8, f"{title}, deliveries a second", 'font-weight="600"'))
        for row in rows:
            width = round(_number(row[column]) / most * _LONGEST_BAR)
            colour = _OURS if row[0].startswith("Steadyhook") else _OTHERS
            parts += [
                _text(_LABEL_WIDTH - 8, y + 15, row[0], 'text-anchor="end"'),
                f'<rect x="{_LABEL_WIDTH}" y="{y}" width="{width}" height="20" fill="{colour}"/>',
                _text(_LABEL_WIDTH + width + 6, y + 15, row[column]),
            ]
            y += _ROW
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{y + 12}"'
        f' font-family="sans-serif" font-size="13" fill="{_INK}">'
    )
    return "\n".join([head, '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>\n"])


def _number(cell: str) -> float:
    return float(cell.replace(",", ""))


def _text(x: int, y: int, text: str, style: str = "") -> str:
    return f'<text x="{x}" y="{y}" {style}>{escape(text)}</text>'


if __name__ == "__main__":
    page = ROOT / "docs/performance.md"
    page.with_suffix(".svg").write_text(chart(first_table(page.read_text())))

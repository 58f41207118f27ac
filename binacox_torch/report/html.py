"""The pieces of a page. Users' text is always escaped."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

import pandas as pd

from ..data.wording import counted


def document(title: str, body: str) -> str:
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<title>{escape(title)}</title><style>\n{style}</style></head>\n'
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>\n"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>\n' if text else ""


def note(text: str) -> str:
    return paragraph(text, "note")


def bullets(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>\n" if items else ""


def warnings(texts: list[str], most: int = 3) -> str:
    boxes = [paragraph(text, "warning") for text in texts]
    return "".join(boxes[:most]) + folded(counted(len(boxes[most:]), "more warning"), "".join(boxes[most:]))


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>\n" if html else ""


def section(title: str, html: str) -> str:
    return f"<h2>{escape(title)}</h2>\n{html}\n" if html else ""


def side_by_side(*blocks: str, kind: str = "pair") -> str:
    return f'<div class="{kind}">' + "".join(f"<div>{block}</div>" for block in blocks) + "</div>\n"


def table(cells: pd.DataFrame) -> str:
    def row(texts: Iterable[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(text))}</{tag}>" for text in texts) + "</tr>\n"

    head = f"<thead>{row(cells.columns, 'th')}</thead>"  # which is repeated on each printed page
    body = "".join(row(texts, "td") for texts in cells.itertuples(index=False))
    return f'<div class="table"><table>{head}{body}</table></div>\n' if len(cells) else ""

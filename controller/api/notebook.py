"""How a result looks in a notebook. Users' names stay text."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

_MAX_ROWS = 60


def as_html(
    heading: str, table: pd.DataFrame, warnings: Sequence[str], plots: Mapping[str, bytes]
) -> str:
    """`plots` holds PNG images by their titles."""
    parts = [
        f"<p>{escape(heading)}</p>",
        table.to_html(index=False, na_rep="–", float_format="{:.4g}".format, max_rows=_MAX_ROWS),
        *(f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings),
        *(
            f'<img alt="{escape(title)}" style="width: 42em; max-width: 100%" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            for title, png in plots.items()
        ),
    ]
    return "<div>\n" + "\n".join(parts) + "\n</div>"

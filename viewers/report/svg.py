"""Each of the report's figures as an SVG image, whose text stays text."""

import io
import math

from matplotlib import figure, style

from stream_filters.erg.results import Report
from viewers.report.figures import FIGURES, STYLE
from viewers.report.sheet import TEXT_WIDTH, add_panel


def render(report: Report) -> dict[str, bytes]:
    """The images by name."""
    images = {}
    with style.context(["default", STYLE]):
        for make in FIGURES:
            _, _, panels, columns, height = make(report)
            if not panels:
                continue
            rows = math.ceil(len(panels) / columns)
            page = figure.Figure((TEXT_WIDTH + 0.1, rows * height))
            for number, (title, draw) in enumerate(panels):
                row, column = divmod(number, columns)
                corner = column * TEXT_WIDTH / columns, (rows - 1 - row) * height
                draw(add_panel(page, title, corner, columns, height))
            page.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
            images[make.__name__] = file.getvalue()
    return images

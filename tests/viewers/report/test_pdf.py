from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text

from stream_filters import Finding
from stream_filters.erg import measure
from stream_filters.erg.results import Entry, Report, Spectra
from tests.responses import erg, noisy_average, wavelets
from viewers.report import figures, pdf


def report_of(labels):
    rng = np.random.default_rng(0)
    entries = []
    for label in labels:
        average = noisy_average(lambda ms: erg(ms) + wavelets(ms), rng, 0.5)
        average = replace(average, channel=label)
        entries.append(Entry("in.csv", average, measure(average)))
    hz, power = np.arange(500.0), rng.random((500, len(labels)))
    power[:, 0] = np.nan
    spectra = Spectra("in.csv", tuple(labels), hz, power, power / 2)
    return Report(
        ["in.csv"],
        entries,
        [spectra],
        [],
        [Finding.of("other", "Mind this.")],
        {"in.csv": {"mains": "50"}},
    )


@pytest.fixture
def drawn(monkeypatch):
    """The texts of each page, checked to lie on the paper."""
    pages, save = [], PdfPages.savefig

    def look(self, figure):
        save(self, figure)
        for text in figure.texts:
            box = text.get_window_extent()
            assert figure.bbox.padded(-0.4 * figure.dpi).count_contains(box.corners()) == 4, text
        pages.append([text.get_text() for text in figure.findobj(Text)])

    monkeypatch.setattr(PdfPages, "savefig", look)
    return pages


def test_every_section_is_there(drawn):
    report = report_of(["OD"])
    assert pdf.render(report, "ergline").startswith(b"%PDF")
    texts = {text for page in drawn for text in page}
    sections = "Averages", "Measures", "Oscillatory potentials", "Spectra before and after"
    assert {
        *sections,
        "Warnings",
        "Mind this. [other]",
        "Settings",
        "mains",
        "a",
        "b",
        "O1",
    } <= texts
    assert f"{report.entries[0].measures.b.ms:.1f}" in texts


def test_odd_and_long_labels_stay_text_and_on_the_page(drawn):
    pdf.render(report_of([r"$\bad{$", "右\x1b\n", "W" * 4000, "two words " * 400]), "ergline")
    assert {r"$\bad{$ · flash", r"\u53f3\x1b\n · flash"} <= set(drawn[0])


def test_many_channels_turn_pages_and_say_what_is_left_out(drawn, monkeypatch):
    monkeypatch.setattr(figures, "MOST_PANELS", 9)
    pdf.render(report_of([f"ch{number}" for number in range(60)]), "ergline")
    texts = [text for page in drawn for text in page]
    assert "first 9 of 60" in " ".join(texts)
    assert texts.count("a-wave µV") == 2  # The table's header comes again on its second page.
    assert {"ch59 · flash", "median of 60"} <= set(texts)

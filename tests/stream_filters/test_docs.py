import dataclasses
import doctest
import re
from pathlib import Path

from stream_filters import Graph, Toda
from stream_filters.words import FILTERS, parse_filter
from tests.hum import EYES

DOCS = Path(__file__).parents[2] / "docs"


def test_the_python_examples_give_what_they_show():
    page = str(DOCS / "python.md")
    failed, tried = doctest.testfile(page, False, encoding="utf-8", optionflags=doctest.ELLIPSIS)
    assert (failed, tried > 0) == (0, True)


def test_each_filter_and_setting_is_described_and_each_word_shown_works():
    page = (DOCS / "filters.md").read_text(encoding="utf-8")
    words = re.findall(rf"(?:`|--filter )((?:{'|'.join(FILTERS)})(?::[^`\s]+)?)", page)
    filters = [Graph([word], 2000, EYES).filters[0] for word in words]
    assert set(FILTERS) <= set(words)
    assert Toda() in filters
    described = {type(settings) for settings in filters} - {type(parse_filter("rls"))}
    for form in described:
        assert all(f"| `{field.name}` |" in page for field in dataclasses.fields(form))

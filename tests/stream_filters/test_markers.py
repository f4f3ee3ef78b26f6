import numpy as np
import pytest

from stream_filters.markers import MarkerRules, label_text


@pytest.mark.parametrize(
    ("label", "flash", "eye", "both"),
    [
        ("OD", True, "OD", False),
        ("flash_os", True, "OS", False),
        ("DA3 OD", True, "OD", False),
        ("Cue:OS", False, "OS", False),
        ("cue 1", False, "OD", False),
        ("2", True, "OS", False),
        ("12", True, None, False),
        ("good dose", True, None, False),
        ("OU", True, None, True),
        ("OD+OS", True, None, True),
    ],
)
def test_what_a_label_means(label, flash, eye, both):
    rules = MarkerRules(("1", "2"))
    assert (rules.is_flash(label), rules.eye(label)) == (flash, eye)
    assert rules.names_both_eyes(label) == both


def test_numbers_become_the_text_that_a_user_would_type():
    assert [label_text(x) for x in (1, 2.0, np.float32(3), 0.5, b"OD")] == [
        "1",
        "2",
        "3",
        "0.5",
        "OD",
    ]

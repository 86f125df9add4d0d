import pytest

from jobsup.base.units import format_duration, format_size, parse_duration, parse_size
from jobsup.errors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"), [("10", 10), ("0.5", 0.5), ("1.5m", 90), ("200ms", 0.2), (" 2 H ", 7200)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "size"),
    [("512M", 512 << 20), ("1k", 1024), ("2GiB", 2 << 30), ("1.5kb", 1536), ("7B", 7)],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["", "ten", "-1", "0", "nan", "inf", "1x", "9" * 400])
def test_a_bad_duration_is_named(text):
    with pytest.raises(InputError, match=f'cpu is "{text}"'):
        parse_duration(text, "cpu")


def test_a_size_needs_its_unit():
    with pytest.raises(InputError, match="unit"):
        parse_size("512")


def test_figures_are_shown_in_a_fitting_unit():
    assert [*map(format_size, (7, 1536, 512 << 20))] == ["7B", "1.5K", "512M"]
    assert [*map(format_duration, (0.5, 90, 7260))] == ["0.50s", "1m30s", "2h01m"]

"""The progress bar."""

import io
import sys

import pytest

from mvce.views.progress import Pace, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_there_is_no_bar_without_a_terminal(capsys):
    with progress_bar() as progress:
        assert progress is None
    assert capsys.readouterr() == ("", "")


def test_a_terminal_sees_rows_a_second_and_standard_output_is_left_alone(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress_bar() as progress:
        progress("certify", 2_500_000, 10_000_000)
        print("result")
    assert all(part in terminal.getvalue() for part in ("certify", "2.5M of 10M rows", "rows/s"))
    assert capsys.readouterr().out == "result\n"


def test_the_rate_is_that_of_the_pass_under_way():
    pace = Pace(now=0)
    assert pace.rate("score", 100, 300, now=1) == pytest.approx(100)
    assert pace.rate("score", 200, 300, now=1.0001) == pytest.approx(200, rel=1e-3)  # a burst
    assert pace.rate("score", 300, 300, now=2) == pytest.approx(200)
    pace.rate("score", 100, 300, now=60)  # a second pass, after a long solve
    assert pace.rate("score", 200, 300, now=60.5) == pytest.approx(200)

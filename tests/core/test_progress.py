import threading

import pytest

from spatialsmr.core import progress


@pytest.mark.parametrize(("frequent", "lines"), [(False, ["25%", "75%"]), (True, ["0%", "25%", "75%", "100%"])])
def test_a_log_gets_plain_lines(monkeypatch, capsys, frequent, lines):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(progress, "_FREQUENT", frequent)
    with progress.progress_bar("Work", 4) as advance:
        advance(1)
        advance(2)
    assert capsys.readouterr().err.splitlines() == [f"Work: {each}" for each in lines]


def test_a_log_hears_of_a_step_that_takes_long(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_TICKS", 0.001, raising=False)
    written = threading.Event()
    monkeypatch.setattr("builtins.print", lambda *_, **__: written.set())
    with progress.progress_bar("Work", 1):
        assert written.wait(10)

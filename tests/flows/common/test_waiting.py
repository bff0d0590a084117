import sys
import threading

import pytest

from flows.common import waiting as module
from flows.common.waiting import waiting


@pytest.fixture
def stderr(monkeypatch):
    """What is written, with an event for the first sign of it; every wait counts as long."""

    class Screen(list):
        lit = threading.Event()

        def write(self, text):
            self.append(text)
            self.lit.set()

        def __bool__(self):
            return True

        def flush(self):
            pass

        def isatty(self):
            return True

    monkeypatch.setattr(module, "PATIENCE", 0.0)
    return Screen()


@pytest.mark.parametrize(("total", "shown"), [(None, "outer [00:0"), (7, "0/7")])
def test_only_the_outermost_wait_shows_and_without_help(stderr, monkeypatch, total, shown):
    monkeypatch.setattr("sys.stderr", stderr)
    with waiting("outer", total), waiting("inner", shown=True):
        assert stderr.lit.wait(60)
    text = "".join(stderr)
    assert shown in text and "inner" not in text and not text.split("\r")[-2].strip()


def test_a_pipe_or_a_refusal_gets_nothing(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    before = threading.active_count()
    with waiting("piped"):
        assert threading.active_count() == before
    with waiting("refused", 3, False), waiting("inner", 3, True):
        assert threading.active_count() == before
    assert capsys.readouterr().err == ""

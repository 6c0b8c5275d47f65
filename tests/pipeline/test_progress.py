import logging
from types import SimpleNamespace

from ipmfit import progress
from ipmfit.progress import counted, unfinished_loops


def test_a_long_loop_tells_the_time_that_it_still_needs(monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    caplog.set_level(logging.INFO, "ipmfit")
    assert list(counted("quick", "letters")) == list("quick")
    assert caplog.messages == []

    for _ in counted(range(30), "years"):
        clock.now += 8
    assert unfinished_loops("\n".join(caplog.messages[:15])) == ["15 of 30 years done; about 2 min left"]
    assert unfinished_loops("\n".join(caplog.messages)) == []
    seen_in_a_notebook = [record.message for record in caplog.records if record.levelno == logging.WARNING]
    assert seen_in_a_notebook[0] == "3 of 30 years done; about 4 min left"
    assert len(seen_in_a_notebook) == 9

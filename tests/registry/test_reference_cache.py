"""Orders of events that a real MLflow cannot be made to keep."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from registry import Outage
from registry.index import Entry
from registry.reference_cache import ReferenceCache
from registry.references import Reference

CHAMPION = Reference("pump", alias="champion")
OLD, NEW = Entry("pump", 1, "a"), Entry("pump", 2, "b")


def test_a_look_up_from_before_a_move_is_not_remembered():
    asked, moved = Event(), Event()

    def find(reference):
        if moved.is_set():
            return NEW
        asked.set()
        moved.wait()
        return OLD

    cache = ReferenceCache(find)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(cache.follow, CHAMPION)
        asked.wait()
        cache.expire("pump")
        moved.set()
    assert cache.follow(CHAMPION) == (NEW, False)


def test_in_an_outage_the_last_answer_stands_and_is_marked():
    answers = [OLD]

    def find(reference):
        if not answers:
            raise Outage("down")
        return answers.pop()

    cache = ReferenceCache(find)
    assert cache.follow(CHAMPION) == (OLD, False)
    cache.expire("pump")
    assert cache.follow(CHAMPION) == cache.follow(Reference("pump", 1)) == (OLD, True)
    with pytest.raises(Outage):
        cache.follow(Reference("pump"))

"""A proof cache as format 1 wrote it is read whole."""

import shutil

from jobsup.frontends.why3.cache import Cache
from tests.support import ROOT


def test_its_answer_and_counts_hold(tmp_path):
    cache = Cache(shutil.copytree(ROOT / "tests/fixtures/proof-cache-v1", tmp_path / "cache"))
    assert cache.find("ab" * 32) == (0.25, b"unsat\n")
    assert (cache.counts()["hits"], cache.counts()["misses"]) == (3, 1)

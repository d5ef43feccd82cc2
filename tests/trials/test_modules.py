"""The texts of a user's modules."""

from deahc.trials.modules import Sources


def test_a_package_is_laid_out_so_that_it_can_be_imported():
    files = {"mine": "/src/mine/__init__.py", "mine.alg": "/src/mine/alg.py", "a": "/other.py"}
    sources = Sources(["mine.alg"], files, {"mine": b"1", "mine.alg": b"2", "a": b"3"})
    assert sources.as_files() == {"mine/__init__.py": b"1", "mine/alg.py": b"2", "a.py": b"3"}

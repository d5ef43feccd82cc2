import gc
import os
import signal
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import Phase, given, settings, strategies
from support import dask_or_skip
from users import User

from deahc import notices
from deahc.report.figures import Picture
from deahc.trials.origins import users_modules

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take minutes
)
settings.load_profile("seeded")
matplotlib.use("Agg")  # so that no test opens a window

# A shell starts a background job with Ctrl-C ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
_paths = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _paths))


@pytest.fixture(scope="module", autouse=True)
def settled():
    """What has been imported by now stays, so the garbage collector need not look through it."""
    # Hypothesis first asks the collector who holds its generator, and a freeze would hide that.
    given(strategies.none())(lambda _: None)()
    gc.freeze()


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but not rendered, which is most of a small notebook's time."""
    monkeypatch.setattr(Picture, "_saved", lambda *_, **__: b"")


@pytest.fixture(scope="module")
def scheduler():
    dask_or_skip()
    import dask
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, **options) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture
def user(request, tmp_path, monkeypatch, undrawn):
    way = getattr(request, "param", "here")
    options = {"workers": 2} if way == "two" else {}
    if way == "dask":
        options["scheduler"] = request.getfixturevalue("scheduler")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    someone = User(tmp_path, options)
    monkeypatch.setattr(notices, "send", someone.said.append)
    return someone


@pytest.fixture(autouse=True)
def forget_users_modules(request, tmp_path_factory):
    """Several tests have a module of one name."""
    yield
    if "tmp_path" in request.fixturenames:
        base = tmp_path_factory.getbasetemp()
        for name, file in users_modules().items():
            if file.is_relative_to(base):
                del sys.modules[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        way = getattr(item, "callspec", None) and item.callspec.params.get("user")
        if item.path.parent.name == "whole_notebooks" or way in ("two", "dask"):
            item.add_marker("slow")

import signal
import sys

import pytest
from hypothesis import Phase, settings
from support import dask_or_skip
from users import User

from deahc import notices
from deahc.report.figures import Picture
from deahc.trials import fresh
from deahc.trials.modules import users_modules

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take minutes
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def kept_hosts():
    """The hosts serve all the tests, as a cluster's would, which saves the time to start more."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fresh, "end_hosts", lambda: None)
        yield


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


@pytest.fixture(params=["one", "two", "dask"])
def user(request, tmp_path, monkeypatch):
    options = {"workers": 1 if request.param == "one" else 2}
    if request.param == "dask":
        options["scheduler"] = request.getfixturevalue("scheduler")
    if request.param == "spawn":
        monkeypatch.setattr(fresh, "CAN_FORK", False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    someone = User(tmp_path, options)
    monkeypatch.setattr(notices, "send", someone.said.append)
    yield someone
    for name, file in users_modules().items():
        if file.startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "whole_notebooks" or "user" in item.fixturenames:
            item.add_marker("slow")

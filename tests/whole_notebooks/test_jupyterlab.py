"""A section as a researcher uses it: in JupyterLab, in a browser, on the loopback address."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys

import psutil
from support import chromium_page, loud, table, until

from deahc.notebook.index import notebooks

# Jupyter is to ask no other host for news or extensions, and to build every cell at once.
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false"},
}


@contextlib.contextmanager
def jupyterlab(folder):
    """Gives the address of mine.ipynb."""
    own = folder / "jupyter"
    for name, settings in SETTINGS.items():
        path = own / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    env = loud(JUPYTER_TOKEN=secrets.token_hex(), IPYTHONDIR=str(own / "ipython"))
    env |= {f"JUPYTER_{kind}_DIR": str(own) for kind in ("CONFIG", "DATA", "RUNTIME")}
    env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), env["PATH"]])
    command = [sys.executable, "-m", "jupyterlab", *OPTIONS]
    with psutil.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL) as server:
        try:
            until(lambda: list(own.glob("jpserver-*.html")))
            about = json.loads(next(own.glob("jpserver-*.json")).read_text())
            yield f"{about['url']}lab/tree/mine.ipynb?token={about['token']}"
        finally:
            for process in [*server.children(recursive=True), server]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def retype(page, old, new):
    """Replace the line of a cell that starts with `old`."""
    page.locator(".jp-CodeCell .cm-line", has_text=old).first.click()
    page.keyboard.press("End")
    page.keyboard.press("Shift+Home")
    page.keyboard.insert_text(new)


def choose(page, menu, item):
    page.get_by_role("menuitem", name=menu, exact=True).click()
    page.locator(".lm-Menu-itemLabel").get_by_text(item, exact=True).click()


def test_an_edit_is_saved_and_run_and_its_result_is_on_the_first_screen(tmp_path):
    path = shutil.copy(notebooks()["V-C"], tmp_path / "mine.ipynb")
    with jupyterlab(tmp_path) as address, chromium_page() as page:
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": 1400, "height": 900})
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        retype(page, "budget_scale = 1", "budget_scale = 1 / 100")
        retype(page, "functions = ", 'functions = "F1 F9"')
        retype(page, "out = None", 'out = "out"')
        choose(page, "File", "Save Notebook")
        until(lambda: "budget_scale = 1 / 100" in path.read_text("utf-8"))
        choose(page, "Run", "Run All Cells")
        page.get_by_role("heading", name="What the run with").wait_for()

        page.locator(".jp-Cell").first.scroll_into_view_if_needed()
        answer = page.locator(".jp-OutputArea-output").first
        assert "DEahcSPX reaches the same error sooner" in answer.inner_text()
        entry = answer.locator("td", has_text=f"{table(tmp_path / 'out', 1)['mean'][0]:.2e}")
        assert 0 < entry.bounding_box()["y"] < 850
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
    assert set(table(tmp_path / "out", 1).budget) == {3000}

import contextlib
import os
import signal
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jmmo.engine.xla import devices
from jmmo.kernels import forms

# The disk cache is on, as it is for users, in a new folder that workers and child processes share.
if "PYTEST_XDIST_WORKER" not in os.environ:
    CACHE = tempfile.TemporaryDirectory(prefix="jmmo-tests-")
    os.environ["JMMO_CACHE"] = CACHE.name

settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# A shell that starts the tests in the background makes them, and their children, deaf to Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def official():
    """The folder of all oracle values and reference sets, or None: it is not redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    return folder if folder.is_dir() else None


@pytest.fixture(scope="session")
def shared(official):
    """That folder, for a test that cannot do without."""
    return official or pytest.skip("../shared/data, with the benchmark authors' files, is absent")


@pytest.fixture(params=forms.FORMS, scope="module")
def form(request):
    """Run the CPU form of each kernel, and then its accelerator form, both on the CPU."""
    compiled = {}

    def run(kernel, *args, **static):
        key = kernel, tuple(static.items())
        with forms.using(request.param):
            return jax.device_get(
                compiled.setdefault(key, devices.compiled(lambda *a: kernel(*a, **static)))(*args)
            )

    return run


@pytest.fixture
def locked(monkeypatch):
    """Within `locked(path)` the file can be neither replaced nor moved, as on Windows."""
    replace = Path.replace

    @contextlib.contextmanager
    def lock(*paths):
        def refusing(source, target):
            if {source, target} & {*paths}:
                raise PermissionError(13, "Access is denied", str(target))
            return replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", refusing)
            yield

    return lock

import contextlib
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jmmo.kernels import forms

settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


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
                compiled.setdefault(key, jax.jit(lambda *a: kernel(*a, **static)))(*args)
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

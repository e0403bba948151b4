from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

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
def shared():
    """The folder of oracle values and official reference sets, which is not redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data, with the benchmark authors' own files, is absent")
    return folder


@pytest.fixture(params=["cpu", "default"], scope="module")
def form(request):
    """Run the CPU form of each kernel, and then its accelerator form, both on the CPU."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            jax.lax, "platform_dependent", lambda *args, **forms: forms[request.param](*args)
        )
        compiled = {}

        def run(kernel, *args, **static):
            key = kernel, tuple(static.items())
            return jax.device_get(
                compiled.setdefault(key, jax.jit(lambda *a: kernel(*a, **static)))(*args)
            )

        yield run

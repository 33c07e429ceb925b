import matplotlib
import pytest
from hypothesis import settings
from truth import ESTIMATORS

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("quick")

collect_ignore = ["check_install.py", "pickles"]


@pytest.fixture(params=list(ESTIMATORS))
def kind(request):
    """The name of each loss."""
    return request.param


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="module")
def client():
    """Two workers in processes of their own, on loopback."""
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Even with no dashboard, the scheduler would take port 8787 for its health checks.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected

"""Run the restarts and the folds on a Dask cluster. Give Client an address to use a real one."""

import joblib
from distributed import Client, LocalCluster
from sklearn.datasets import load_breast_cancer

from skmosparse import SparseParetoLogisticRegression

if __name__ == "__main__":
    X, y = load_breast_cancer(return_X_y=True)
    model = SparseParetoLogisticRegression(s=5, selection="cv")
    # Even with no dashboard, Dask's scheduler would take port 8787 unless it is given another.
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options)
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        model.fit(X, y)
    print("Chosen columns:", model.support_.nonzero()[0])

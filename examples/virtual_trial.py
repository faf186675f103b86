"""A virtual trial of three breast imagers on the same simulated breasts, on a Dask cluster."""

import sys

from dask.distributed import Client

import eitopt as eit

if __name__ == "__main__":
    # The breasts are made of half of the tissues' samples, and are searched with the other half.
    library = eit.read_tissues()
    made, known = ({name: each.samples[n::2] for name, each in library.items()} for n in (0, 1))
    search = {"find-tissue": eit.method("find-tissue", tissues=known)}
    devices = ["cup", "plates", "hand-held"]
    plan = {"radii": [0.01], "depths": [0.013, 0.02], "count": 4}
    if "--quick" in sys.argv:
        devices, plan = devices[:2], {"radii": [0.01], "depths": [0.013], "count": 1}
    with Client(threads_per_worker=1, dashboard_address=None) as cluster:
        table = eit.trial(devices, search, tissues=made, executor=cluster, folder="runs", **plan)
    print(table.summary(by=["device", "radius", "depth"]).markdown())

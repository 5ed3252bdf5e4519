"""Running an analysis: its tasks, where they are computed, and where their values go.

Start with job.py, whose `Job` hands out the tasks of an analysis and passes their values to a
store. store.py holds them in memory, and file_store.py streams them to a file beside a checkpoint.
single.py runs one analysis and sweep.py a grid of them, in this process or, by cluster.py, on Dask.
provenance.py describes a run, and tells whether two runs are the same. upgrade.py decides which
tasks of an earlier release's checkpoint are kept.
"""

"""Running jobs on a Dask cluster, each under a supervisor on its worker."""

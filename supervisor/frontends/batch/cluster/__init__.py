"""Running a batch's jobs on a Dask cluster, each under a supervisor on its worker."""

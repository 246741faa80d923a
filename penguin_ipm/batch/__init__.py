"""Many fits: on threads, vectorised on devices, or spread by Dask; saved as they finish."""

"""From any frame, array, file or Dask collection to typed columns and numbered groups."""

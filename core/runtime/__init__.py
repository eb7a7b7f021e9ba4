"""Running blocks on workers: their division, the Zarr writer, and progress."""

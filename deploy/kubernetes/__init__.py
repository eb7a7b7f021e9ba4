"""A cluster made by the Dask operator, or one of its clusters that is running already."""

from windshed.deploy.kubernetes.cluster import check, mounts_nothing, start

__all__ = ["check", "mounts_nothing", "start"]

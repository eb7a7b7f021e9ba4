"""Arrays in, arrays out: no I/O, xarray or Dask."""

from typing import TYPE_CHECKING

from windshed.lazy import exports

if TYPE_CHECKING:
    from windshed.kernels.dispatch import marginal_use, optimal_flows
    from windshed.kernels.kappa import fit_kappa
    from windshed.kernels.spectra import multitaper
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = ["fit_kappa", "marginal_use", "multitaper", "optimal_flows"]

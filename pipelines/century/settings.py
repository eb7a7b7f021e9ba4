"""The `century` section of a study."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from windshed.kernels.spectra import Weighting
from windshed.pipelines.settings import Settings, in_order
from windshed.pipelines.shared.curves import CurveChoice

Year = Annotated[int, Field(ge=1680, le=2260)]
Years = Annotated[tuple[Year, Year], AfterValidator(in_order)]


class SpectrumSettings(Settings):
    """Multi-taper spectra, and the tests of their peaks."""

    bandwidth: float = Field(default=2, ge=1, le=8)
    """The tapers' time-bandwidth product NW (no unit)."""
    tapers: int = Field(default=3, ge=1, le=16)
    """Number of tapers, at most twice the bandwidth."""
    weighting: Weighting = "eigenvalue"
    """`eigenvalue`, or `spectrum` for the weights of the Python package of that name."""
    confidence: float = Field(default=0.9, ge=0.5, le=0.995)
    """Confidence of the paper's level and of the simulated one, as a fraction."""
    shortest_period_years: float = Field(default=10, ge=3, le=100)
    """Peaks are sought at this period and longer ones, in years."""

    @model_validator(mode="after")
    def _tapers_fit(self) -> Self:
        if self.tapers > 2 * self.bandwidth:
            raise ValueError("more tapers than twice the bandwidth leak. Use fewer")
        return self


class CenturySettings(Settings):
    """Trends, lifetime yield and slow cycles of wind generation in long records.

    Examples
    --------
    >>> from windshed.pipelines.century import CenturySettings
    >>> settings = CenturySettings(lifetime_years=25, spectrum={"confidence": 0.95})
    >>> settings.lifetime_years, settings.spectrum.tapers
    (25, 3)
    """

    years: Years | None = None
    """The first and last year to study. Default: all of each record."""
    weights: Literal["fleet", "area"] = "fleet"
    """Whether cells count by the fleet's capacity, where the study has a fleet, or by area."""
    fleet_year: Year | None = None
    """The year at whose end the fleet is frozen. Default: every turbine not decommissioned."""
    hub_height_m: float = Field(default=80, ge=10, le=300)
    """Hub height above ground, in m."""
    shear: float = Field(default=1 / 7, ge=0, le=0.8)
    """Exponent of the power law from the weather's height to the hub (no unit)."""
    curve: CurveChoice = "generic"
    """`generic`, a turbine type such as `E-82/2300`, a file, or `{specific_power_w_m2: N}`."""
    smoothing: bool = False
    """Whether to smooth the curve, so that it stands for many turbines spread over a cell."""
    min_coverage: float = Field(default=0.9, ge=0.5, le=1)
    """Fraction of a month's values, or of a window's years, without which it counts as missing."""
    max_distance_km: float = Field(default=500, gt=0, le=2000)
    """How far the weather of a scattered point reaches, in km."""
    lifetime_years: int = Field(default=20, ge=2, le=100)
    """Lifetime of a wind park, in years."""
    discount_rate: float = Field(default=0.055, ge=0, le=0.5)
    """Discount rate of revenue, as a fraction a year."""
    ageing_rate: float = Field(default=0.015, ge=0, le=0.2)
    """Decline of a turbine's output, as a fraction a year."""
    modern_years: Years = (1979, 2010)
    """The first and last year of the modern window, for its bias and for validation."""
    short_record_years: Years | None = None
    """The first and last year of a record to correct to the long term. Default: `modern_years`."""
    spectrum: SpectrumSettings = SpectrumSettings()
    """The spectra."""
    false_discovery_rate: float = Field(default=0.1, ge=0.001, le=0.5)
    """Expected fraction of false ones among the cells that a map marks as significant."""

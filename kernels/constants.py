"""Physical constants and limits that several kernels and stages share."""

CALM = 0.1  # m/s; the least speed in any ratio or logarithm
STRONGEST = 90.0  # m/s; scaling a record that is mostly calm would give any local speed
UPPER_HEIGHT = 2000.0  # m, where the ground no longer matters
STANDARD_DENSITY = 1.225  # kg/m3, at which power curves are stated

"""A century of wind generation: trends, lifetime yield and slow cycles."""

from windshed.pipelines.century.analysis import analyse, cell_statistics
from windshed.pipelines.century.months import monthly_generation
from windshed.pipelines.century.nao import nao_index
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.shared.seasons import seasonal_means

__all__ = [
    "CenturySettings",
    "analyse",
    "cell_statistics",
    "monthly_generation",
    "nao_index",
    "seasonal_means",
]

"""Technologies and their kinds.

A technology is a named fleet in a study, such as `wind`, `pv` or `offshore`. Its kind is the
model that turns weather into its output: a module in `kinds/`.
"""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import xarray as xr
from dask.tokenize import normalize_token
from pydantic import SerializerFunctionWrapHandler, StringConstraints, model_serializer

from windshed.core.geo.cells import Overlap
from windshed.errors import InputError, suggestion
from windshed.kernels.arrays import Floats32, Times
from windshed.pipelines.settings import Settings
from windshed.pipelines.shared import kinds

STANDARD = ("wind", "pv")
"""The technologies of every study. Each is named after its kind."""

_Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=40)]


class KindSettings(Settings):
    """What every technology takes. A kind adds its own keys, and `capacity_factor`."""

    kind: str | None = None
    """The model that gives its output. An entry under `technologies` must name one."""
    label: _Label | None = None
    """What the report calls it within a sentence, such as `offshore wind`. Default: its name."""
    if TYPE_CHECKING:
        capacity_factor: float | None = None

    def unused_keys(self) -> set[str]:
        """Those that a stored study leaves out."""
        return {key for key in ("kind", "label") if getattr(self, key) is None}

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key not in self.unused_keys()}


class Kind(ABC):
    """Turns the weather in some cells into one technology's output, in two parts.

    The `resource` comes from the weather alone. The `output` comes from the resource and one
    factor, so a histogram of the resource is enough to calibrate that factor.
    """

    settings_model: ClassVar[type[KindSettings]]
    is_solar: ClassVar[bool] = False
    """Whether it counts towards the solar share."""
    largest_resource: ClassVar[float]
    largest_factor: ClassVar[float]
    factor_suffix: ClassVar[str]
    """The factor is stored under the technology's name with this ending."""
    factor_meaning: ClassVar[str]
    factor_scales: ClassVar[str]
    """Between the label and "multiplied by 1.2" in the report."""
    colormap: ClassVar[str]
    """Matplotlib's name of the one for its maps."""
    colour: ClassVar[str]
    """Of its carrier in PyPSA."""
    keys_outside_steps: ClassVar[frozenset[str]] = frozenset()
    """Settings that are no part of a step's key, such as the name of a file."""

    variables: tuple[str, ...]
    """The weather that it needs."""
    depends_on: tuple[object, ...] = ()
    """What else belongs in a step's key, such as the content of that file."""

    def __init__(
        self, technology: "Technology", settings: Any, weather: xr.Dataset, cells: Overlap
    ) -> None:
        """A kind also sets its `variables` here, and refuses weather that lacks them."""
        self.technology, self.settings = technology, settings

    def __dask_tokenize__(self) -> object:
        """Dask's default pickles and loads the object, which would smooth a curve again."""
        return normalize_token((type(self), vars(self)))

    @abstractmethod
    def resource(self, weather: Mapping[str, Floats32], middles: Times) -> Floats32:
        """From 0 to `largest_resource`, on (time, cell) like the weather, at these times."""

    @abstractmethod
    def output(self, resource: Floats32, factor: float) -> Floats32:
        """As a fraction of capacity, for each value of the resource."""


def kind_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(kinds.__path__)]


def kind_named(name: str) -> type[Kind]:
    if name not in kind_names():
        raise InputError(f"unknown kind '{name}'. {suggestion(name, kind_names())}")
    kind: type[Kind] = importlib.import_module(f"{kinds.__name__}.{name}").KIND
    return kind


def default_label(name: str) -> str:
    return "PV" if name == "pv" else name.replace("_", " ")


class Technology(NamedTuple):
    """A technology's names in a study, a result and a sentence."""

    name: str
    kind_name: str
    label: str

    @classmethod
    def of(cls, name: str, kind: str | None = None, label: str | None = None) -> Self:
        return cls(name, kind or name, label or default_label(name))

    @property
    def kind(self) -> type[Kind]:
        return kind_named(self.kind_name)

    @property
    def title(self) -> str:
        return self.label[0].upper() + self.label[1:]

    @property
    def section(self) -> str:
        return f"generation.{'' if self.name in STANDARD else 'technologies.'}{self.name}"

    @property
    def capacity(self) -> str:
        """Its variable in the regions and the scenarios."""
        return f"{self.name}_mw"

    @property
    def factor(self) -> str:
        """Its variable in the calibration."""
        return f"{self.name}_{self.kind.factor_suffix}"


def technologies_in(generation: xr.Dataset) -> list[Technology]:
    """The standard ones, and then by name all variables that have the attribute `kind`."""
    further = sorted(str(name) for name, x in generation.items() if "kind" in x.attrs)
    names = [name for name in dict.fromkeys([*STANDARD, *further]) if name in generation]
    return [Technology.of(name, generation[name].attrs.get("kind")) for name in names]


def require_capacity(regions: xr.Dataset, technologies: Sequence[Technology]) -> None:
    """A standard technology may have no capacity. Any other was asked for, so it needs some."""
    for each in technologies:
        if each.name in STANDARD:
            continue
        if each.capacity not in regions:
            raise InputError(
                f"{each.section}: the regions have no {each.capacity}. Add that column to their "
                f"table, and call read_regions with technologies=['{each.name}']."
            )
        if not regions[each.capacity].any():
            raise InputError(
                f"{each.section}: {each.capacity} is zero in every region. Fill that column of "
                "the region table, or remove the technology."
            )

"""The `inputs` section of a study: where each input is, and how to read it."""

from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from windshed.pipelines.settings import Settings, StudyPath, as_list


def _unwrapped(given: Any) -> Any:
    return given["path"] if isinstance(given, dict) and set(given) == {"path"} else given


OneFile = Annotated[StudyPath, BeforeValidator(_unwrapped)]
Files = Annotated[tuple[StudyPath, ...], BeforeValidator(as_list), Field(min_length=1)]


class _PathWithOptions(Settings):
    """A `path`, and the options of its reader. A bare path stands for `{path: ...}`."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, given: Any) -> Any:
        return given if isinstance(given, dict | _PathWithOptions) else {"path": given}

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"path"}, exclude_none=True)


class InputFiles(_PathWithOptions):
    """A path, glob or URL, or a list of them, relative to the study file.

    Subclass it to give an input options. `options` is then a dict of those that are set.

    Examples
    --------
    >>> from windshed.pipelines import InputFiles
    >>> class MeterFiles(InputFiles):
    ...     timezone: str | None = None
    >>> MeterFiles(path="meter.csv", timezone="Europe/Berlin").options
    {'timezone': 'Europe/Berlin'}
    """

    path: Files
    """A path, glob or URL, or a list of them."""


class _TableOptions(_PathWithOptions):
    dayfirst: bool | None = None
    """Whether 01/02/2020 is 1 February, where a table's dates do not show it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a table's numbers do not show it."""


class Input(_TableOptions):
    path: Files
    """A path, glob or URL, or a list of them."""


class WeatherInput(Input):
    """Weather files, a Zarr store or `catalog:NAME`."""

    catalog: StudyPath | None = None
    """An Intake catalog to search for `catalog:NAME` before the shipped ones."""
    variables: dict[str, Any] | None = None
    """The source's names for canonical variables that are not recognised."""
    accumulation: str | None = None
    """How the source accumulates radiation, where it does not say so itself."""
    timezone: str | None = None
    """The zone of times that are not in UTC and do not say so."""
    lat: float | None = None
    """The latitude of a single series that has no position."""
    lon: float | None = None
    """Its longitude."""


class AtlasInput(_PathWithOptions):
    """A wind atlas in Zarr, NetCDF or GeoTIFF."""

    path: dict[str, StudyPath] | Files
    """A path, glob or URL, a list of them, or one for each parameter by its name."""
    kind: Literal["kappa", "weibull", "mean_speed"] | None = None
    """What the atlas holds, where its files do not tell."""
    height_m: float | None = Field(default=None, ge=1, le=500)
    """The atlas's height above ground in m, where its files do not tell."""
    crs: str | int | None = None
    """The coordinate system, such as EPSG:25832, where the files name none."""


class TableInput(Input):
    """A table, such as one of `year` and `curtailed_gwh`."""

    unit: str | None = None
    """The unit of power or energy, where the file names none."""


class FleetInput(TableInput):
    """A register or table of turbines."""

    crs: str | int | None = None
    """The coordinate system of x and y columns, such as EPSG:3035."""
    offshore: bool = False
    """Whether to keep turbines at sea too."""
    outside: Literal["error", "drop"] = "error"
    """What to do with turbines outside the atlas or the weather."""
    missing_position: Literal["drop"] | None = None
    """`drop` leaves out turbines without coordinates. Default: they are an error."""
    missing_hub_height: Literal["estimate", "drop"] | None = None
    """`estimate` or `drop`, for turbines without a hub height. Default: they are an error."""
    missing_commissioned: Literal["drop"] | None = None
    """`drop` leaves out turbines without a commissioning date."""


class SeriesInput(TableInput):
    """A power series in a table, in MW where it names no unit."""

    column: str | None = None
    """The column's name or a unique start of it, in any case."""
    timezone: str | None = None
    """The zone of the times, such as Europe/Berlin, where the file names none."""


class RecordInput(_TableOptions):
    """A long yearly, monthly or daily series in a table."""

    path: StudyPath
    """A path or URL."""
    column: str | None = None
    """The column's name or a unique start of it, in any case."""


class SplitLoadInput(Settings):
    """National load as two series."""

    industrial: SeriesInput
    """The part that is split by GDP."""
    domestic: SeriesInput
    """The part that is split by population."""


class RegionsInput(Settings):
    """The regions. A bare path stands for `{shapes: ...}`."""

    shapes: OneFile
    """A polygon file with an id for each region."""
    table: OneFile | None = None
    """Each region's id, population, GDP, wind_mw and pv_mw. Default: the shapes' attributes."""
    links: OneFile | None = None
    """A table of from, to and optionally length_km. Default: regions that share a border."""
    id_column: str | None = None
    """The column that holds the ids, where it is not called id."""
    layer: str | None = None
    """The layer to read, where the file holds several."""
    decimal: Literal[".", ","] | None = None
    """The tables' decimal mark, where the numbers do not show it."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, given: Any) -> Any:
        given = _unwrapped(given)
        return given if isinstance(given, dict | RegionsInput) else {"shapes": given}


def _kind_of_load(given: Any) -> str:
    names_a_part = isinstance(given, dict) and given.keys() & SplitLoadInput.model_fields
    return "<split>" if names_a_part or isinstance(given, SplitLoadInput) else "<total>"


LoadInput = Annotated[
    Annotated[SeriesInput, Tag("<total>")] | Annotated[SplitLoadInput, Tag("<split>")],
    Discriminator(_kind_of_load),
]


class NewInput(NamedTuple):
    """A key that a stage adds to the `inputs` section.

    Parameters
    ----------
    name
        The key.
    meaning
        A sentence for the study reference.
    model
        What pydantic checks the entry against: `InputFiles`, or a subclass with options.

    Examples
    --------
    >>> from windshed.pipelines import NewInput
    >>> NewInput("prices", "Hourly prices in EUR/MWh.").name
    'prices'
    """

    name: str
    meaning: str
    model: Any = InputFiles


class InputSettings(Settings):
    """The data. Each stage reads some of it, and may add keys of its own."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a record may be named 2020

    weather: WeatherInput | None = None
    """Hourly weather on a grid or at scattered points."""
    regions: RegionsInput | None = None
    """The regions' shapes, people, economy and capacities."""
    load: LoadInput | None = None
    """National load: one series, or `industrial` and `domestic`."""
    reference: WeatherInput | None = None
    """Finer weather or a mast's record, to which the weather's wind is mapped."""
    atlas: AtlasInput | None = None
    """The local wind climate."""
    fleet: FleetInput | None = None
    """The turbines."""

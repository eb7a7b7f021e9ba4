"""A stage as the rest of windshed knows it: one object, found by entry point."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from windshed.pipelines.context import Context
from windshed.pipelines.headlines import Headline
from windshed.pipelines.input_settings import NewInput
from windshed.pipelines.settings import Settings
from windshed.pipelines.steps import OpenStep, Step

Section = TypeVar("Section", bound=Settings)
Names = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Stage(Generic[Section]):
    """A part of a study. Name it under the entry point group `windshed.stages` of your package.

    Parameters
    ----------
    name
        Its section in a study, and the name of its entry point.
    settings
        The model of that section, a subclass of `Settings`.
    steps
        Takes the section and the `Context`, opens and checks the inputs, and returns the `Step`s
        in the order of their making. It computes nothing.
    summarise
        Takes a function that opens a stored step by name, and returns the stage's entries of
        summary.json. Their keys start with `name`, or are listed in `summary_keys`.
    headline
        Takes the summary, and returns the main figures for the terminal and the notebook: a
        sentence, a `HeadlineTable`, or several.
    report
        The name of the module that draws its section, so that workers never import plotting.
        Without one, the report shows the headline.
    inputs
        The keys under `inputs` that it reads. A name that no stage defines takes `InputFiles`, and
        a `NewInput` may add options and a meaning.
    needs
        The stages whose steps it builds on, or a function of the section that gives them. They
        run first, with their defaults if the study has no section for them.
    optional_needs
        The same, for stages that it builds on only where they run anyway.
    requests
        A function of the section that gives objects for earlier stages to find with
        `Context.requested`, such as an area that they must cover.
    intermediate
        Patterns of the steps that only later steps or the report read. Exports leave them out.
    csv_dims
        The dimensions whose tables a CSV export of the whole result holds. Default: all tables
        but maps and hours.
    summary_keys
        Its keys in summary.json that do not start with `name`.
    position
        Of two stages that do not need each other, the lower runs and is reported first.

    Examples
    --------
    >>> from windshed.pipelines import Settings, Stage, Step
    >>> class PeakSettings(Settings):
    ...     "The highest load of each region."
    >>> def steps(settings, context):
    ...     return [Step("peak", lambda load: load.max("time"), needs=("load",))]
    >>> STAGE = Stage(
    ...     name="peak",
    ...     settings=PeakSettings,
    ...     needs=("dispatch",),
    ...     steps=steps,
    ...     summarise=lambda open_step: {"peak_mw": float(open_step("peak").load_mw.max())},
    ...     headline=lambda summary: f"Peak load: {summary['peak_mw']:,.0f} MW",
    ... )
    >>> STAGE.headline({"peak_mw": 1234.0})
    'Peak load: 1,234 MW'
    """

    name: str
    settings: type[Section]
    steps: Callable[[Section, Context], Sequence[Step]]
    summarise: Callable[[OpenStep], dict[str, Any]]
    headline: Callable[[Mapping[str, Any]], Headline | Iterable[Headline]] = lambda summary: ()
    report: str | None = None
    inputs: tuple[str | NewInput, ...] = ()
    needs: Names | Callable[[Section], Names] = ()
    optional_needs: Names | Callable[[Section], Names] = ()
    requests: Callable[[Section], Iterable[object]] = lambda section: ()
    intermediate: Names = ()
    csv_dims: Names | None = None
    summary_keys: Names = ()
    position: float = 1000

    def __post_init__(self) -> None:
        if not issubclass(self.settings, Settings):  # any other model ignores a misspelt key
            raise TypeError(f"{self.name}: `settings` must subclass windshed.pipelines.Settings.")
        for field, given in vars(self).items():
            if isinstance(given, str) and field not in ("name", "report"):
                raise TypeError(f"{self.name}: `{field}` must be a tuple, such as ({given!r},).")

"""What a stage is made of. Each stage is a package in here, or one of your own."""

from typing import TYPE_CHECKING

from windshed.lazy import exports

if TYPE_CHECKING:
    from windshed.pipelines.context import Context
    from windshed.pipelines.headlines import HeadlineTable
    from windshed.pipelines.input_settings import InputFiles, NewInput
    from windshed.pipelines.inputs import Inputs
    from windshed.pipelines.settings import Settings
    from windshed.pipelines.stage import Stage
    from windshed.pipelines.steps import Step
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = [
    "Context",
    "HeadlineTable",
    "InputFiles",
    "Inputs",
    "NewInput",
    "Settings",
    "Stage",
    "Step",
]

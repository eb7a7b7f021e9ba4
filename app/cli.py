"""The `windshed` command. Exit status: 0 done, 2 bad input, 1 anything else."""

import atexit
import gc
import logging
import sys
import traceback
from typing import Annotated, NoReturn

import typer

from windshed.commands import data, export, studies
from windshed.errors import InputError
from windshed.version import VERSION

_INTERRUPTED = (129, 130, 143)  # after a closed terminal, Ctrl-C and `kill`
_RESUME = "Finished work is kept: run the same command again."
# At Python's 700, imports and graphs lose a tenth of their time to searches for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (studies.demo, studies.init, studies.check, studies.run, export.export, data.ingest):
    app.command()(command)
app.command()(studies.job_script)
app.add_typer(data.catalog, name="catalog")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"windshed {VERSION}")
        raise typer.Exit


@app.callback()
def _windshed(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Turn reanalysis weather into the energy that wind and solar fleets really deliver."""


class _StandardError(logging.Handler):
    """Looks the stream up for each line, since a progress bar swaps it to stay below the text."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()  # each pass over the data may find the same fault

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            _say(message)
        elif message not in self._warned:
            self._warned.add(message)
            _say(f"Warning: {message}")


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python's last searches for garbage take half a second
    logger = logging.getLogger("windshed")
    logger.handlers = [_StandardError()]
    logger.setLevel(logging.INFO)
    try:
        app(prog_name="windshed")
    except InputError as error:
        _fail(f"Error: {error}", status=2)
    except OSError as error:
        _fail(f"Error: {error}\n{_RESUME}", status=1)
    except SystemExit as stop:
        if stop.code in _INTERRUPTED:
            _say(f"Interrupted. {_RESUME}")
        raise
    except Exception:
        _fail(traceback.format_exc(), status=1)


def _fail(message: str, status: int) -> NoReturn:
    _say(message)
    sys.exit(status)


def _say(text: str) -> None:
    from windshed.core.storage.files import redact

    print(redact(text), file=sys.stderr)

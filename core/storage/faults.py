"""Tell a transient fault of storage from one that the user must fix, and explain each."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from windshed.core.storage.redaction import redact
from windshed.errors import InputError

BUSY = (408, 429, 500, 502, 503, 504)  # transient HTTP statuses

_FULL = (errno.ENOSPC, errno.EDQUOT)
_PERMANENT = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
_UNWRITABLE = (errno.EACCES, errno.EROFS, errno.ENAMETOOLONG, errno.EXDEV)
_PERMANENT_CODES = (errno.EPERM, errno.EINVAL, *_UNWRITABLE, *_FULL)
# Errors of botocore and aiohttp, by name, since importing those is slow.
_NO_CREDENTIALS = {"NoCredentialsError", "PartialCredentialsError"}
_NO_ANSWER = {"EndpointConnectionError", "ConnectTimeoutError", "ClientConnectorError"}
_INTERRUPTED = {"ConnectionError", "HTTPClientError", "IncompleteReadError", "ResponseParserError"}

_CREDENTIALS_HINT = (
    "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE. For a public bucket, set "
    "FSSPEC_S3_ANON=true."
)

_servers_reached: set[str] = set()


class NoAnswerError(InputError):
    """A server that has never answered, which is more likely a wrong address than an outage."""


class OutageError(OSError):
    """A fault that has outlasted every retry."""


def http_status(error: BaseException) -> int | None:
    """What a server answered. fsspec calls every answer "not found", and keeps it as the cause."""
    for link in (error, error.__cause__):
        reply = getattr(link, "response", None)
        of_s3 = reply.get("ResponseMetadata", {}) if isinstance(reply, dict) else {}
        if isinstance(status := getattr(link, "status", of_s3.get("HTTPStatusCode")), int):
            return status
    return None


def is_refusal(error: Exception) -> bool:
    """Whether a file system, a bucket or a server denied access."""
    is_denied = isinstance(error, PermissionError) or http_status(error) in (401, 403)
    return is_denied or bool(_class_names(error) & _NO_CREDENTIALS)


def is_transient(error: Exception) -> bool:
    """Whether the same read or write might work a moment later."""
    if isinstance(error, InputError | OutageError | ChildProcessError) or is_refusal(error):
        return False
    if _class_names(error) & (_NO_ANSWER | _INTERRUPTED | {"RequestTimeout"}):
        return True
    if (status := http_status(error)) and status >= 300:
        return status in BUSY
    if isinstance(error, OSError):
        code = error.errno or 0  # the NetCDF library numbers faults in a file below zero
        return code >= 0 and not (isinstance(error, _PERMANENT) or code in _PERMANENT_CODES)
    return type(error).__module__.startswith("aiohttp")


def is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _FULL


def is_missing_bucket(error: BaseException) -> bool:
    return "NoSuchBucket" in _class_names(error)


def explained(error: Exception, location: str) -> Exception | None:
    """A fault of a server or of its settings in the user's terms. None for any other error."""
    name = redact(location)
    if isinstance(error, InputError | OutageError):
        return None
    if problem := _users_problem(error):
        return InputError(f"{name}: {problem}")
    if _class_names(error) & _NO_ANSWER:
        host = re.search(r"https?://[^/\s\"]+", redact(error))
        problem = f"{name}: {host[0] if host else 'its server'} does not answer."
        if _server(location) in _servers_reached:
            return OSError(problem)
        endpoint = " AWS_ENDPOINT_URL," if location.startswith("s3") else ""
        return NoAnswerError(f"{problem} Check the address,{endpoint} and the network.")
    if "://" in location and is_transient(error) and not _is_plain_os_error(error):
        status = http_status(error)  # the text of an HTTP error may hold its headers
        cause = f"HTTP status {status}" if status else type(error).__name__
        return OSError(f"{name}: the request failed ({cause}).")
    return None


@contextmanager
def accessing(location: str) -> Iterator[None]:
    """Explain the failures of reading. Those that a user can fix become an `InputError`."""
    try:
        yield
    except (IsADirectoryError, NotADirectoryError) as error:
        problem = f"cannot be read as a file ({error.strerror})."
        raise InputError(f"{redact(location)}: {problem}") from None
    except Exception as error:
        if clearer := explained(error, location):
            raise clearer from None
        if isinstance(error, FileNotFoundError):
            problem = "no such file. Check the path and its spelling."
            raise InputError(f"{redact(location)}: {problem}") from None
        raise
    _servers_reached.add(_server(location))


@contextmanager
def writing(url: str) -> Iterator[None]:
    """Explain the failures of an output."""
    try:
        yield
    except Exception as error:
        code = error.errno if isinstance(error, OSError) else None
        if is_full(error):
            what = "quota is used up" if code == errno.EDQUOT else "disk is full"
            raise OSError(code, f"{redact(url)}: the {what}. Make room there.") from None
        if code and code in (errno.ENOTDIR, *_UNWRITABLE):
            raise InputError(f"{redact(url)} cannot be written: {os.strerror(code)}.") from None
        if clearer := explained(error, url):
            raise clearer from None
        raise
    _servers_reached.add(_server(url))


def _users_problem(error: Exception) -> str | None:
    classes = _class_names(error)
    if classes & _NO_CREDENTIALS:
        return f"access was refused, as no credentials were found. {_CREDENTIALS_HINT}"
    if is_refusal(error):
        return "access was refused. Check its permissions and your credentials."
    if is_missing_bucket(error):
        return "there is no such bucket. Check its name, or create it."
    if "ParamValidationError" in classes:  # its text quotes the address in parts
        return "no bucket can have this address. Write it as s3://BUCKET/PATH, with no password."
    is_of_s3 = classes & {"BotoCoreError"} or (
        "ClientError" in classes and http_status(error) == 400
    )
    if (is_of_s3 and not is_transient(error)) or str(error).startswith("Invalid endpoint"):
        return f"the bucket cannot be used ({redact(error)}). Check your AWS settings and login."
    if (status := http_status(error)) and status >= 400 and status not in (404, *BUSY):
        return None if is_transient(error) else f"the server answered with HTTP status {status}."
    return None


def _is_plain_os_error(error: Exception) -> bool:
    """An error that is explained already, or one by which HDF5 or GDAL reports a damaged file."""
    is_plain = type(error).__name__ in ("OSError", "RasterioIOError", "BadGzipFile")
    return is_plain and not getattr(error, "errno", None)


def _class_names(error: BaseException) -> set[str]:
    """The names of the classes of an error and of its cause."""
    return {kind.__name__ for link in (error, error.__cause__) for kind in type(link).__mro__}


def _server(location: str) -> str:
    """A bucket's host is set elsewhere, so all buckets of a kind count as one server."""
    return "/".join(location.split("/")[: 3 if location.startswith("http") else 1])

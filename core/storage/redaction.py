"""Keep credentials out of messages, logs and results."""

import os
import re
from collections.abc import Iterator, Mapping

HIDDEN = "***"

_SHORTEST = 8  # a shorter value is as likely to be an ordinary word
_SECRET_NAME = re.compile(
    r"(secret|token|passw(or)?d|passphrase|key|key_id|sas|signature|authorization|cookie)$",
    re.IGNORECASE,
)
# A password may hold "/" and "@". What starts as "host:443/" is a port.
_LOGIN = re.compile(r"(?<=://)(?:[^/\s:\[]*:(?!\d*/)[^\s]*|[^/\s]*)@")
_QUERY = re.compile(r"(?<=\?)[^\s'\"]*=[^\s'\"]*")
_BARE_WEB_QUERY = re.compile(r"(https?://[^\s'\"?]*\?)[\w%.~+/-]*[\w%]")
_ASSIGNMENT = re.compile(r"""([\w-]+)=(?:"([^"]*)"|'([^']*)'|([^\s;]+))""")
_NO_LOGIN = ("anon", "browser", "cache", "cloud", "google_default")  # values of gcsfs's `token`

_known: set[str] = set()


def redact(text: object) -> str:
    """Hide URLs' logins and queries, the environment's secrets, and those given to `hide`."""
    text = _QUERY.sub(HIDDEN, _LOGIN.sub(f"{HIDDEN}@", str(text)))
    text = _BARE_WEB_QUERY.sub(rf"\1{HIDDEN}", text)
    named = (os.environ[name] for name in os.environ if _SECRET_NAME.search(name))
    for secret in sorted({*_known, *filter(_may_be_secret, named)}, key=len, reverse=True):
        text = text.replace(secret.strip(), HIDDEN)
    return text


def hide(options: object) -> None:
    """From now on, redact the secrets in these options, such as `token` or "export KEY=..."."""
    _known.update(filter(_may_be_secret, _secrets(options)))


def holds_secret(options: object) -> bool:
    """Whether these options log in, as `token: anon` does not."""
    return any(x and x not in _NO_LOGIN and not _is_path(x) for x in _secrets(options))


def secret_variables(text: str) -> list[str]:
    """The environment's variables whose secret is in this text."""
    named = {name: x for name, x in os.environ.items() if _SECRET_NAME.search(name)}
    return sorted(name for name, x in named.items() if _may_be_secret(x) and x.strip() in text)


def _secrets(value: object, name: str = "") -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _secrets(item, str(key))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets(item, name)
    elif isinstance(value, str) and _SECRET_NAME.search(name):
        yield from (value, *value.split()[-1:])  # as in "Bearer TOKEN"
    elif isinstance(value, str):
        for variable, *quoted in _ASSIGNMENT.findall(value):
            yield from _secrets("".join(quoted), variable)


def _may_be_secret(value: str) -> bool:
    return len(value.strip()) >= _SHORTEST and not _is_path(value)


def _is_path(value: str) -> bool:
    """Some such names hold the path of the file that has the secret."""
    return value.startswith("/") and os.path.exists(value)

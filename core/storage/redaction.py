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
    """Some such names hold the path of the file that has the secret."""
    is_path = value.startswith("/") and os.path.exists(value)
    return len(value.strip()) >= _SHORTEST and not is_path

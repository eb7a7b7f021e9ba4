"""Throwaway keys for one cluster: whoever can talk to a Dask scheduler can run code on it."""

import cryptography  # noqa: F401  (so that its absence is named before a run, with the remedy)
from distributed import Security

_ROLES = ("client", "scheduler", "worker")
_PARTS = ("ca_file", *(f"{role}_{part}" for role in _ROLES for part in ("cert", "key")))


def new_pem() -> str:
    """A key and its self-signed certificate, which serve all roles and are their own authority."""
    made = Security.temporary()
    return str(made.tls_worker_key + made.tls_worker_cert)


def security(pem: str) -> Security:
    """`pem` is the text, or the path of a file that holds it."""
    return Security(require_encryption=True, **{f"tls_{part}": pem for part in _PARTS})


def environment(path: str) -> dict[str, str]:
    """What makes any Dask process use the keys in this file, and nothing unencrypted."""
    keys = ("CA_FILE", *(part.upper().replace("_", "__") for part in _PARTS[1:]))
    files = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": path for key in keys}
    return files | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}

"""Intake drivers for the stores that the arguments of the `zarr` driver cannot describe."""

import base64
import importlib.util
import sys
from typing import Any
from urllib.parse import urlsplit

from intake.readers import XArrayDatasetReader
from intake.readers.datatypes import IcechunkRepo
from intake_xarray.base import IntakeXarraySourceAdapter
from intake_xarray.xzarr import ZarrSource


class PublicZarrSource(ZarrSource):  # type: ignore[misc]
    """Zarr in a public Google bucket, or a copy elsewhere, which would refuse Google's options."""

    name = "public_zarr"

    def __init__(self, urlpath: str, **kwargs: Any) -> None:
        is_google = urlsplit(urlpath).scheme in ("gs", "gcs")
        if is_google and not importlib.util.find_spec("gcsfs"):
            raise ImportError("this is a Google bucket, which needs `pip install gcsfs`")
        super().__init__(urlpath, {"token": "anon"} if is_google else None, **kwargs)


class PasswordZarrSource(ZarrSource):  # type: ignore[misc]
    """Zarr behind an HTTP password. It goes in a header, since errors and logs quote URLs."""

    name = "password_zarr"

    def __init__(self, urlpath: str, user: str, password: str, **kwargs: Any) -> None:
        login = base64.b64encode(f"{user}:{password}".encode()).decode()
        super().__init__(urlpath, {"headers": {"Authorization": f"Basic {login}"}}, **kwargs)


class IcechunkSource(IntakeXarraySourceAdapter):  # type: ignore[misc]
    """A group of an Icechunk repository, in a public S3 bucket or a local folder."""

    name = "icechunk"

    def __init__(
        self, urlpath: str, *, region: str, branch: str, metadata: Any = None, **kwargs: Any
    ) -> None:
        # The releases of Icechunk for Python 3.11 cannot read today's repositories.
        if sys.version_info < (3, 12) or not importlib.util.find_spec("icechunk"):
            raise ImportError(
                "this is an Icechunk repository, which needs Python 3.12 or later (this is "
                f"{sys.version_info[0]}.{sys.version_info[1]}) and `pip install icechunk pcodec`"
            )
        url = urlsplit(urlpath)
        bucket = {"bucket": url.netloc, "prefix": url.path.strip("/"), "region": region}
        in_s3, on_disk = {**bucket, "anonymous": True}, {"path": url.path}
        storage = ("s3", in_s3) if url.scheme == "s3" else ("local_filesystem", on_disk)
        repository = IcechunkRepo(*storage, ref=branch, metadata=metadata)
        self.reader = XArrayDatasetReader(repository, **kwargs)

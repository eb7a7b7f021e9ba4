"""The built wheel holds the whole product. tests/docs/test_newcomer.py installs and runs it."""

import zipfile

from other_code import printed_with
from wheels import CHECKOUT, FOLDERS, build_wheel

from windshed.source_code import installed, values_digest

DIGESTS = "from windshed.source_code import *; print(installed(), values_digest('windshed'))"


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    expected = {
        f"{package}/{path.relative_to(CHECKOUT / folder)}"
        for folder, package in FOLDERS.items()
        for path in (CHECKOUT / folder).rglob("*")
        if path.suffix in {".py", ".yaml", ".html", ".css", ".typed"}
    }
    wheel = zipfile.ZipFile(build_wheel(tmp_path))
    assert expected <= set(wheel.namelist())

    # It has the checkout's digests, even with the line ends of Windows.
    wheel.extractall(site := tmp_path / "site")
    for name in expected:
        (site / name).write_bytes((site / name).read_bytes().replace(b"\n", b"\r\n"))
    assert printed_with(site, DIGESTS) == f"{installed()} {values_digest('windshed')}"

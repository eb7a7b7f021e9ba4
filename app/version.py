"""The number of the release. docs/releases.md has the rule for raising it."""

VERSION = "0.2.0"

"""Bytes at a URL: files, archives, faults, retries, locks and secrets."""

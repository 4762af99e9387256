"""Paths and URLs: making them absolute, and keeping their secrets out of messages."""

import os
import re

# The last "@" before the path ends the credentials. A key pasted in unescaped may hold "/".
_CREDENTIALS = re.compile(r"(?<=://)(?:[^\s/]*@|[^\s/:@\[]*:(?!\d+/)[^\s@]*@)")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*")


def is_url(path: str) -> bool:
    """Tell a URL from a local path."""
    return "://" in path


def is_web(url: str) -> bool:
    """Tell whether a URL is one that cannot be listed, and in which "?" starts a query."""
    return url.lower().startswith(("http://", "https://"))


def redact(text: str) -> str:
    """Remove the user, password and query from every URL in a text."""
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", text)) if is_url(text) else text


def absolute_url(path: str | os.PathLike[str], base: str | os.PathLike[str] | None = None) -> str:
    """Return a URL as it is, and a local path as an absolute one, resolved against `base`."""
    text = os.fspath(path).removeprefix("file://")
    if is_url(text):
        return text
    return os.path.abspath(os.path.join(base or "", os.path.expanduser(text)))

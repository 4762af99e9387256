"""Paths and URLs: making them absolute, and keeping their secrets out of messages."""

import os
import re
from typing import Any
from urllib.parse import unquote

# The last "@" before the path ends the credentials. A key pasted in unescaped may hold "/".
_CREDENTIALS = re.compile(r"(?<=://)(?:[^\s/]*@|[^\s/:@\[]*:(?!\d+/|:)[^\s@]*@)")
# Elsewhere than on the web, "?" is also a wildcard. A path before a query may hold spaces.
_QUERY = re.compile(r"\?[^\s?=/]*=\S*|(https?://[^\s?]*)\?\S*", re.IGNORECASE)
_CHAIN = re.compile(r"((?:\w+::)*)([\w+.-]+://.*?)((?:::.*)?)", re.DOTALL)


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
    text = os.fspath(path)
    if text.startswith("file://"):
        text = text.removeprefix("file://")
        text = text if os.path.exists(text) else unquote(text)
    if is_url(text):
        return text
    return os.path.abspath(os.path.join(base or "", os.path.expanduser(text)))


def open_url(url: str) -> tuple[Any, str]:
    """Return a URL's fsspec file system and its path there. Wildcards are not expanded."""
    import fsspec

    if not is_url(url):
        # fsspec would take "::" in a local name for a chain of file systems.
        return fsspec.filesystem("file"), url
    fs, path = fsspec.core.url_to_fs(url)
    return fs, path


def split_chain(url: str) -> tuple[str, str, str]:
    """Split a URL into what precedes the link that holds the path, that link, and what follows.

    >>> split_chain("simplecache::zip://a.csv::s3://bucket/b.zip")
    ('simplecache::', 'zip://a.csv', '::s3://bucket/b.zip')
    """
    match = _CHAIN.fullmatch(url)
    return (match[1], match[2], match[3]) if match else ("", url, "")


def join_url(url: str, path: str) -> str:
    """Return the URL of something inside a folder, with the folder's credentials and chain."""
    if not path:
        return url
    before, link, after = split_chain(url)
    return f"{before}{link if link.endswith('/') else link + '/'}{path}{after}"


def printable(text: str) -> str:
    """Spell out the bytes of a file name that are not UTF-8, which no store could hold."""
    if text.isascii():
        return text
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def path_of(url: str) -> str:
    """Return the part of a URL that ends in the file's name."""
    link = split_chain(url)[1]
    return re.split("[?#]", link)[0] if is_web(link) else link

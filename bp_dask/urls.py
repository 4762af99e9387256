"""Paths and URLs: making them absolute, and keeping their secrets out of messages."""

import os
import re
from typing import Any
from urllib.parse import quote, unquote

# A folder that stands for a column's value, as "year=2024".
PARTITION = re.compile(r"([^=]+)=(.*)", re.DOTALL)
# The last "@" before the path ends the credentials. A key pasted in unescaped may hold "/".
_CREDENTIALS = re.compile(r"(?<=://)(?:[^\s/]*@|[^\s/:@\[]*:(?!\d+/|:)[^\s@]*@)")
# Elsewhere than on the web, "?" is also a wildcard. A path before a query may hold spaces.
_QUERY = re.compile(r"\?[^\s?=/]*=\S*|(https?://[^\s?]*)\?\S*", re.IGNORECASE)
_DATABASE = r"postgres(?:ql)?(?:\+\w+)?://"
# SQL may follow a database's URL, and its password may hold anything at all.
_DATABASE_QUERY = re.compile(
    rf"({_DATABASE}.*?)\?(?:(?:\w+=.*&)?query=(?s:.*)|(?:\w+=.*&)?\w*password=.*|\w+=\S*)", re.I
)
_SETTING = r"(?:user|pass|host|port|dbname|ssl|options|application|service|schema|table|query)\w*="
_SETTINGS = rf"\?(?=(?:\w+=[^&]*&)*{_SETTING}|[^@]*$)"
_PASSWORD = r"[^\s/:?\[]*:(?!\d+(?:[/,:?\s]|$))"  # A user, and a colon that no port follows.
_DATABASE_USER = re.compile(
    rf"({_DATABASE})(?:{_PASSWORD}(?:(?!{_SETTINGS}).)*|(?:(?!{_SETTINGS})\S)*)@", re.I
)
_CHAIN = re.compile(r"((?:\w+::)*)((?i:https?)://.*|[\w+.-]+://.*?)((?:::.*)?)", re.DOTALL)
# What may not stand in a request. All else stays as it is, since a signature may cover it.
_UNSAFE = re.compile(r'[^!-~]|["<>\\]|%(?![0-9A-Fa-f]{2})')
_WEB_PATIENCE = 300  # Seconds without an answer.


def is_url(path: str) -> bool:
    """Tell a URL from a local path."""
    return "://" in path


def is_web(url: str) -> bool:
    """Tell whether a URL is one that cannot be listed, and in which "?" starts a query."""
    return url.lower().startswith(("http://", "https://"))


def is_database(url: str) -> bool:
    """Tell whether a URL leads to a database server, and not to files."""
    return re.match(_DATABASE, url, re.IGNORECASE) is not None


def redact(text: str) -> str:
    """Remove the user, password and query from every URL in a text."""
    if not is_url(text):
        return text
    if "postgres" in text.lower():
        text = _DATABASE_QUERY.sub(r"\1", _DATABASE_USER.sub(r"\1", text))
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", text))


def split_database(url: str) -> tuple[str, str, str]:
    """Return the credentials in a database's URL, its host with its path, and its query.

    >>> split_database("postgresql://me:p@ss/?@host:5432/shop?sslmode=require")
    ('me:p@ss/?', 'host:5432/shop', 'sslmode=require')
    """
    start, *query = re.split(_SETTINGS, url.partition("://")[2], maxsplit=1)
    credentials, _, place = start.rpartition("@")
    return credentials, place, "".join(query)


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
    _, link, after = split_chain(url)
    if is_web(link) or is_web(split_chain(after[2:])[1]):
        return _open_web(url)
    fs, path = fsspec.core.url_to_fs(url)
    return fs, path


def _open_web(url: str) -> tuple[Any, str]:
    """Honour the proxy variables, and send the address as it was written."""
    import aiohttp
    import fsspec

    start = 0 if is_web(url) else url.lower().index("::http") + 2
    scheme, _, rest = url[start:].partition("://")
    host, path = re.split("(?=[/?]|$)", rest.partition("#")[0], maxsplit=1)
    host = host if host.isascii() else host.encode("idna").decode()
    path = _UNSAFE.sub(lambda found: quote(found[0], errors="surrogateescape"), path)
    address, scheme = f"{scheme.lower()}://{host}{path}", scheme.lower()
    client = {
        "trust_env": True,
        "requote_redirect_url": False,
        # By default a download may take five minutes in all.
        "timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=_WEB_PATIENCE),
        **fsspec.config.conf.get(scheme, {}).get("client_kwargs", {}),
    }
    options = {"encoded": True, "client_kwargs": client}
    if not start:
        return fsspec.filesystem(scheme, **options), address
    fs, path = fsspec.core.url_to_fs(url[:start] + address, **{scheme: options})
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


def parent_url(url: str) -> tuple[str, str]:
    """Return the folder that holds a path or URL, and its name there: none at the very top."""
    before, link, after = split_chain(url)
    folder, name = link.rstrip("/").rpartition("/")[::2] if is_url(link) else os.path.split(link)
    return (url, "") if folder.endswith(":/") else (before + folder + after, name)


def printable(text: str) -> str:
    """Spell out the bytes of a file name that are not UTF-8, which no store could hold."""
    if text.isascii():
        return text
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def path_of(url: str) -> str:
    """Return the part of a URL that ends in the file's name."""
    link = split_chain(url)[1]
    return re.split("[?#]", link)[0] if is_web(link) else link

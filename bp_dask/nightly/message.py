"""Lay out findings as a message that a service accepts, and shows as the text that it is."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from bp_dask.wording import and_more, clipped

_MOST_LINES = 20
_LONGEST_LINE = 400
# For the marks that apprise puts around a title which it moves into the body.
_TITLE_MARKS = 16
# Apprise escapes for the format that it sends, but these services read Markdown in plain text.
_MARKDOWN_IN_TEXT = ("discord", "fluxer", "guilded", "mattermost", "revolt", "ryver")
_MARKDOWN_MARK = re.compile(r"[\\`*_~|\[\]<>#]")
# What calls people or hides a link in some chat service. No escape stops these everywhere, and
# a webhook may lead to any service, so they are broken by a space of no width. An e-mail address
# calls nobody, and stays fit to be copied.
_LIVE = re.compile(
    r"(?<![a-z0-9])@|@(?=everyone|here|channel|room|all\b)|@(?![\w-]+\.\w)"
    r"|<(?=[!@#]|users/|at\b|a\s|\w+://|mailto:)|\](?=\()",
    re.IGNORECASE,
)


def compose(service: Any, title: str, lines: Sequence[str], footer: str) -> tuple[str, str]:
    """The title and the fullest body that fits an apprise service. Earlier lines matter more."""
    title = _inert(service, title)
    if service.title_maxlen > 0:
        title = clipped(title, service.title_maxlen)
    elif len(title) > service.body_maxlen // 3:
        title = ""
    for body in _ever_shorter(lines, footer):
        body = _inert(service, body)
        # A URL that says overflow=split asks for the whole, in several messages.
        if service.overflow_mode == "split" or _fits(service, title, body):
            break
    return title, body


def _ever_shorter(lines: Sequence[str], footer: str) -> Iterator[str]:
    """Give up the footer but for its last line, then findings, that line, and the last words."""

    def listing(count: int, width: int = _LONGEST_LINE) -> str:
        shown = [f"- {clipped(line, width)}" for line in lines[:count]]
        return "\n".join(shown) + and_more(len(lines) - count, "\n- ")

    most = min(len(lines), _MOST_LINES)
    yield f"{listing(most)}\n\n{footer}"
    where_the_rest_is = footer.rpartition("\n")[2]
    for count in range(most, 0, -1):
        yield f"{listing(count)}\n\n{where_the_rest_is}"
    for width in range(_LONGEST_LINE, 0, -1):
        yield listing(1, width)


def _inert(service: Any, text: str) -> str:
    text = _LIVE.sub("\\g<0>\u200b", text)
    if str(service.service_name).lower() in _MARKDOWN_IN_TEXT and _format(service) == "text":
        return _MARKDOWN_MARK.sub(r"\\\g<0>", text)
    return text


def _fits(service: Any, title: str, body: str) -> bool:
    """Measure what is sent: escaped, and in bytes, by which some services count."""
    from apprise import NotifyFormat
    from apprise.conversion import convert_between

    room, form = service.body_maxlen, _format(service)
    if title and (service.title_maxlen <= 0 or service.overflow_amalgamate_title):
        body, room = f"{title}\n{body}", room - _TITLE_MARKS
    sent = service.dialect_convert(convert_between(NotifyFormat.TEXT, form, body), form)
    too_many_lines = 0 < service.body_max_line_count <= body.count("\n")
    return len(sent.encode()) <= room and not (too_many_lines and "\n\n" in body)


def _format(service: Any) -> Any:
    from apprise import NotifyFormat

    return service.resolve_format(NotifyFormat.TEXT)

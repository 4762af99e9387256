"""Numbers in longer forms, such as "less than 5" or 5'11", rewritten as the notations know them."""

import re
from collections.abc import Callable

_NUMBER = r"[-+]?\$?[0-9][0-9.,]{0,20}"
_AMOUNT = r"[0-9]{1,4}(?:\.[0-9]{1,3})?"
_SIXTY = "[0-5][0-9]"
_PARTS = {"5": "fifths", "10": "tenths", "100": "hundredths"}
_BEFORE = (
    "(?:[Ll]ess|[Mm]ore|[Gg]reater) than |[Uu]nder |[Oo]ver |[Bb]elow |[Aa]bove |[Uu]p to "
    r"|[Aa]t (?:least|most) |[Aa]bout |[Aa]pprox\.? |ca\.? ?|[＜＞≦≧]"
)
# Statistical offices mark a figure as estimated, provisional, revised or unreliable.
_AFTER = (
    r" or (?:more|less|fewer|over|above)| ?[*†‡]{1,3}| ?\([a-z]\)| ?\[[a-z0-9]\]| [epru]"
    r"| ?(?:±|\+/-) ?[0-9][0-9.,]{0,20}"
)


def _parts(unit: str, size: int) -> Callable[..., str]:
    return lambda large, small: f"{int(large) * size + float(small):.4f} {unit}"


# A pattern, which both Python and Arrow read, and the text to make of its groups.
_FORMS: tuple[tuple[str, Callable[..., str]], ...] = (
    (f"(?:{_BEFORE})({_NUMBER}(?: ?[A-Za-z%]{{1,7}})?)", "~{}".format),
    (f"({_NUMBER}%?)(?:{_AFTER})", "~{}".format),
    (f"({_NUMBER})(?: ?/ ?| out of )(5|10|100)", lambda score, top: f"{score} {_PARTS[top]}"),
    (
        r"([0-9]{1,3})(?:'|′| ?ft\.?)[ -]?((?:0?[0-9]|1[01])(?:\.[0-9]{1,3})?)(?:\"|''|″| ?in\.?)",
        _parts("in", 12),
    ),
    (rf"([0-9]{{1,4}}) ?lbs?\.? ?({_AMOUNT}) ?oz\.?", _parts("oz", 16)),
    (f"([0-9]{{1,4}})h({_SIXTY})", "{}h {}min".format),
    (f"([0-9]{{1,4}})[-:]([0-2][0-9]:{_SIXTY}:{_SIXTY})", "{} days {}".format),
    (rf"\+([0-9]{{1,4}}(?::{_SIXTY}){{1,2}}(?:\.[0-9]{{1,9}})?)", str),
    ("([0-9]{1,4})時間([0-9]{1,2})分", "{}h {}min".format),
    ("([0-9]{1,4})分([0-9]{1,2})秒", "{}min {}s".format),
)
PHRASE = f"^(?:{'|'.join(pattern for pattern, _ in _FORMS)})$"


def shortened(text: str) -> str:
    """Rewrite a text that `PHRASE` matches."""
    found = ((re.fullmatch(pattern, text), write) for pattern, write in _FORMS)
    return next((write(*match.groups()) for match, write in found if match), text)

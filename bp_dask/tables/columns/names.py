"""Column names: making them usable, and finding the one that a user means."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache

from bp_dask.tables.options import name_key
from bp_dask.wording import did_you_mean, listed

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_LISTED = 12

_COUNTED = (
    "age|dose|temp|temperature|depth|height|weight|length|width|size|distance|speed|pressure|score"
    "|price|cost|amount|total|count|cnt|qty|quantity|revenue|sales|gdp|cap|bytes|usd|eur|kg|mg"
    "|[ckm]m|population|pop|budget|balance|debt|assets|income|salary|profit|spend|volume|views"
    "|visits|clicks|units|orders|calls|cases|deaths|votes|people|employees|hours|minutes|seconds"
    "|days|cents|sum|mass|area|duration|amt"
)
_KEYS = (
    "id|u?uid|guid|pk|identifier|(row|user|customer|cust|client|order|product|item|account|patient"
    "|subject|employee|emp|student|member|invoice|transaction|session|device|record|sample|case"
    "|object|event)(id|no|nr|key)"
)
_CODES = (
    "zip|zip[0-9]|plz|cep|postal|fips|geoid|isbn|issn|ean|upc|gtin|sku|naics|sic|nace|icd|mcc|ssn"
    "|iban|imei|(zip|post|postal|pin|bar|area|status|error)?code|cd|(tele)?phone|tel|fax"
    "|postleitzahl|kod( pocztowy)?|codigo|codice|postnummer|郵便番号"
    "|acct|tract|ndc|cik|npi|duns|siret"
)
# What names say, as patterns over their words in lower case with single spaces between them.
_MEANINGS = {
    "quantity": rf"(.* )?({_COUNTED})|(n|num|nb|count|total|sum|avg|mean|anzahl) (?!id$).*"
    r"|(number|no|lines) of .*|(?!date |day |id ).* (per|by|to) .*",
    "key": rf"({_KEYS}) .*|(.* )?({_KEYS})",
    "code": rf"(.* )?({_CODES})( [0-9]+| number| no)?",
    "duration": r"(.* )?(duration|dur|dauer|durée|elapsed|length|wait|waiting|delay|lap|split|pace"
    r"|runtime|uptime|downtime|latency|spent|taken|aht|(talk|hold|run|handle|handling|response"
    r"|cycle|travel|ride|chip|net|gun|race|play|watch|session|cpu|lead|total) time|time on)( .*)?",
    "hours": r"(.* )?(hours|hrs|h|stunden|heures|worked|overtime)( .*)?",
    "moment": r"(?!.*\b(duration|delay|elapsed|wait)\b)((.* )?(start|started|begin|end|ended"
    r"|arrival|arr|departure|dep|clock|timestamp|uhrzeit|sunrise|sunset|opening|closing|at)( .*)?"
    r"|time of day)",
}


def clean_names(names: Sequence[str]) -> list[str]:
    """Trim the names, and make column_3 of an empty one and a_2 of a second a."""
    cleaned = [" ".join(name.split()) or f"column_{i}" for i, name in enumerate(names, 1)]
    taken = set(cleaned)
    seen: dict[str, int] = {}
    for position, name in enumerate(cleaned):
        if name in seen:
            while cleaned[position] in taken:
                seen[name] += 1
                cleaned[position] = f"{name}_{seen[name]}"
            taken.add(cleaned[position])
        else:
            seen[name] = 1
    return cleaned


@lru_cache(4096)
def name_words(name: str) -> list[str]:
    """Return the lower-case words of a name: ["order", "id"] for OrderID and order_id."""
    return [word.lower() for word in _WORDS.findall(name)]


@lru_cache(4096)
def meanings(name: str) -> frozenset[str]:
    """Return what a name says of its column, among the keys of `_MEANINGS`."""
    words = " ".join(name_words(name[:200]))
    found = {meaning for meaning, pattern in _MEANINGS.items() if re.fullmatch(pattern, words)}
    return frozenset(found - {"key", "code"} if "quantity" in found else found)


class Names:
    """Finds columns regardless of case and padding. An exact match wins."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._exact = {name: position for position, name in enumerate(names)}

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        folded: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            folded.setdefault(name_key(name), []).append(position)
        return folded

    def find(self, name: str) -> list[int]:
        """Return the positions of the columns that a name may mean."""
        exact = self._exact.get(name.strip())
        return self._folded.get(name_key(name), []) if exact is None else [exact]

    def hint(self, name: str) -> str:
        """Return a sentence that helps with a name which matches nothing."""
        question = did_you_mean(name_key(name), reversed(self._names))
        return question or f"The columns are {listed(self._names, _LISTED)}."

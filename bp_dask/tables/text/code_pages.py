"""Guessing the code page of a text that is not Unicode, from the few letters that a table has.

General detectors weigh running prose. Here a reading wins if its words could be of one language.
"""

import re
from collections import Counter
from collections.abc import Iterator

# Each language's letters, with the places in a word where they cannot stand. The likeliest first.
_FRENCH = r"\bè|è\b|[àù]\w|ç[^aou]|ê(?![clmnptv])|û(?![clmnrt]|\b)|[îœ]\b|œ[^iu]"
_WESTERN = (
    ("äöüßé", r"\bß"),
    ("éèàâçêëîïôùûœ", _FRENCH),
    ("áéíóúñüçàèòï", r"ñ[^aeiouáéíóú]|[ñè]\b|\b[èò]|ò\b"),
    ("áéíóúâêôãõçà", r"õ(?!e)|ç[^aouãõáóú]|ã[^oesz]|ê(?![mnx]|s?\b)"),
    ("àèéìòù", r"[àèìòù]\w|[aeiou][èò]\b"),
    ("åæøéäöü", r"[aeiouy][æø]|[æø][aeiíá]|(?<![lr])æ\b"),
)
_LANGUAGES = (
    *(("cp1252", *language) for language in _WESTERN),
    ("cp1250", "ąćęłńóśźż", r"\b[ąęń]|\b[ckm]?mł\b"),
    ("cp1250", "áéíóöőúüű", None),
    ("cp1250", "áčďéěíňóřšťúůýžäĺľôŕ", r"[^aeiouáéíóúrl\W]ý\w\w\w"),
    ("cp1250", "čćšžđ", r"[aeiou]đ[^aeiou]"),
    ("cp1250", "ăâîşţ", r"\bnş\b|\bţ[^aeiouăâ]"),
    ("cp1254", "çğıöşüâî", r"(?<![aeıioöuüâ])ğ"),
    ("cp1252", "äöüõšž", None),
    ("cp1252", "áéíóúýðþæö", r"\bð"),
    ("cp1257", "ąčęėįšųūž", None),
    ("cp1257", "āčēģīķļņšūž", None),
)
# Signs that stand beside letters in any language.
_SIGNS = "°µ€£§©®™’‘“”„«»–—…·×±\u00a0"
_MISPLACED = re.compile(r"(?<=[a-z]{3})[¹²³ºª]|[¹³ºª£¥](?=[a-z])|(?<=[a-z])[¥£¹]")
# Other alphabets: their commonest letters, and what no word of theirs looks like.
_ALPHABETS = (
    ("cp1251", "оеаинтсрвлкм", r"\b[ьъы]|[^аеиоуыэюяіє ]{5}|\b[^аеиоуыэюяіє ]{4}\b"),
    ("koi8_r", "оеаинтсрвлкм", r"\b[ьъы]|[^аеиоуыэюя ]{5}|\b[^аеиоуыэюя ]{4}\b"),
    ("cp1253", "αάοόιίεέτνηήσςρκπ", r"ς\w|[^αάοόιίεέηήυύωώ ]{4}"),
    ("cp1255", "יוהלמאתרבשם", r"[ךםןףץ]\w|[כמנצ]\b"),
    ("cp1256", "اليمونرتبةع", r"ة\w|\bة|[a-zà-ÿ]"),
)
_WIDE = ("cp932", "euc_jp", "gb18030", "cp950", "cp949")
_WORD = re.compile(rb"[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*+")
# Shift JIS: punctuation, kana and the common kanji; and words of half-width katakana.
_COMMON = re.compile(
    rb"(?:[\x99-\x9f\xe0-\xea\xfa-\xfc][@-~\x80-\xfc])?[\x81-\x83\x87-\x98][@-~\x80-\xfc]"
    rb"(?:[\x81-\x9f\xe0-\xea\xfa-\xfc][@-~\x80-\xfc])*+"
)
_HALF_WIDTH = re.compile(rb"(?:[\xb3\xb6-\xc4]\xde|[\xca-\xce][\xde\xdf]?|[\xa5-\xdd]){2,}+")


def likely_code_pages(sample: bytes) -> Iterator[str]:
    """Yield the code pages in which a text may be, the likeliest first."""
    if _is_japanese(sample):
        yield "cp932"
    words = list(Counter(_WORD.findall(sample)))[:500]
    # Accents stand among plain letters; other scripts fill whole words.
    foreign = [sum(byte > 127 for byte in word) for word in words]
    mixed = (n for n, word in zip(foreign, words, strict=True) if n < max(len(word), 2))
    latin = _latin(b" ".join(words))
    if sum(mixed) >= 0.75 * sum(foreign) and (
        latin[0][0] <= 0.2 * sum(foreign) or max(foreign) < 3
    ):
        yield from (codec for _, codec in latin)
    fit, codec = max((_fit(words, *alphabet), alphabet[0]) for alphabet in _ALPHABETS)
    if fit >= 0.6:
        yield codec
    from charset_normalizer import from_bytes

    lines = sample.splitlines()
    text = b"\n".join(line for line in lines[: -1 or None] or lines if not line.isascii())
    text = re.sub(rb"[-+.,;|\t\"]+[-+.,;\t\"0-9]*", b" ", text)
    # What spreadsheets write. Rarer code pages would win by chance on the few letters of a table.
    pages = ["cp1252", "cp1250", *(codec for codec, _, _ in _ALPHABETS)]
    for match in from_bytes(text, cp_isolation=[*pages, "cp874", *_WIDE]):
        yield match.encoding
    yield "cp1252"


def _latin(words: bytes) -> list[tuple[float, str]]:
    """Rank the Latin code pages by the letters that their best language cannot explain."""
    faults = []
    for rank, (codec, letters, never) in enumerate(_LANGUAGES):
        text = words.decode(codec, "replace")
        lower = text.replace("İ", "i").lower()
        strange = (c for c in lower if not c.isascii() and c not in letters and c not in _SIGNS)
        count = sum(0.6 if c.isalpha() or c in "²³" else 1.5 for c in strange)
        count += len(_MISPLACED.findall(lower)) + (len(re.findall(never, lower)) if never else 0)
        faults.append((count + rank / 100, codec))
    # Western text is the commonest by far, and often mixes its languages.
    lower = words.decode("cp1252", "replace").lower()
    wrong = sum(not _is_western(word) for word in lower.split()) + len(_MISPLACED.findall(lower))
    return sorted([*faults, (wrong + (len(_WESTERN) - 0.5) / 100, "cp1252")])


def _is_western(word: str) -> bool:
    letters = {c for c in word if not c.isascii()}.difference(_SIGNS, "²³ºª")
    return any(letters <= set(known) and not re.search(never, word) for known, never in _WESTERN)


def _fit(words: list[bytes], codec: str, usual: str, never: str) -> float:
    """Return the share of an alphabet's usual letters, counting only words that could be its."""
    found = 0.0
    for word in (each.decode(codec, "replace") for each in words):
        lower = word.lower()
        cased = word.isupper() or word[1:] == lower[1:]
        if cased and word.isalpha() and not re.search(never, lower):
            # Small letters of one code page are often the capitals of another.
            found += sum(map(lower.count, usual)) * (0.9 if word.isupper() else 1)
    return found / max(sum(map(len, words)), 1)


def _is_japanese(sample: bytes) -> bool:
    """Whether nearly all that is not ASCII makes up common Japanese letters, apart from words."""
    runs = {
        (
            m[0],
            sample[m.start() - 1 : m.start()].isalpha() or sample[m.end() : m.end() + 1].isalpha(),
        )
        for m in _COMMON.finditer(sample)
    }
    rest = _COMMON.sub(b" ", sample)
    kana = set(_HALF_WIDTH.findall(rest))
    others = len({*re.findall(rb"[\x80-\xff].?", _HALF_WIDTH.sub(b" ", rest))})
    # A curly apostrophe and the letter after it also make a kanji.
    sure = sum(len(run) // 2 for run, in_word in runs if len(run) > 2 or not in_word)
    voiced = any(mark in word for word in kana for mark in (b"\xde", b"\xdf", b"\xb0"))
    small = any(byte < 0xC0 for word in kana for byte in word)
    if kana and not sure and not (voiced and small and not others):
        return False
    return sure + len(kana) > 4 * others

"""Which legacy code page some bytes are in.

A model's only accents are often in a few IDs, which is too little for detectors that are trained on prose. So
each page is scored by the share of the bytes that it turns into the letters of a single language.
"""

import re
from collections import Counter

_SIGNS = "°µ£€§©®±×·ºª–—‘’“”«»…\u00a0"
_WESTERN = ("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ",)  # as one language, which favours the commonest page
# Ties go to the first.
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşüâ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "cp850": _WESTERN,
}
# The commonest letters of each other alphabet.
_ALPHABETS = {
    "cp1251": "оеаинтсрвлкмдпу",
    "cp1253": "αοιετσνηυρπκμλάέόίςή",
    "cp1255": "יוהלארתבמשנם",
    "cp1256": "اليمونرتبةعده",
    "cp874": "านรอกเงมยลวดทสีั่้",
}
# The everyday characters of each two-byte page. Korean's bytes are a part of Chinese's, so it comes first.
_TWO_BYTE = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
}
_HIGH = re.compile(rb"[\x80-\xff]")
_MOST_WORDS = 2000


def guess_code_page(sample: bytes) -> str:
    words = [word for word in dict.fromkeys(sample.split()) if not _is_utf8(word)][:_MOST_WORDS]
    text = re.sub(rb"\b([cmk]?m|ft)[\xb2\xb3]", b"", b" ".join(word[:200] for word in words))  # m³ is no mł
    total = max(len(_HIGH.findall(text)), 1)
    # Latin scripts have an accent or two among ASCII letters, and the others have whole words of high bytes.
    accents = b"".join(re.findall(rb"(?<![\x80-\xff])[\x80-\xff]{1,3}(?![\x80-\xff])", text))
    whole_words = b"".join(re.findall(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,}(?![A-Za-z\x80-\xff])", text))
    scores: dict[str, float] = {}
    for page, languages in _LATIN.items():
        seen = Counter(accents.decode(page, "replace"))
        letters = max(sum(seen[letter] for letter in {*known, *known.upper()}) for known in languages)
        scores[page] = letters + sum(seen[sign] for sign in _SIGNS)
    for page, pair in _TWO_BYTE.items():
        runs = re.findall(rb"(?<![\x80-\xff])(?:%s){2,}(?![\x80-\xff])" % pair, text)
        scores[page] = len(_HIGH.findall(b"".join(runs)))
    for page, common in _ALPHABETS.items():
        decoded = whole_words.decode(page, "replace").lower()
        scores[page] = sum(1.0 if letter in common else 0.7 * letter.isalpha() for letter in decoded)
    scores["cp850"] *= 0.9  # DOS's page is the rarest
    best = max(scores, key=lambda page: scores[page])
    return best if scores[best] > total / 2 else "cp1252"


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode("utf-8", "replace")

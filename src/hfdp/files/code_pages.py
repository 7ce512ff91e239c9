"""Tell which legacy code page a file is in, by which one makes the likeliest words of it.

General detectors need running text. A table may have only two words beyond ASCII, such as its
groups, so each word is scored here by its letters, their case and their neighbours.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import islice

from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.alphabets import CODE_PAGES, MIXED, WESTERN, Alphabet
from hfdp.files.table import fold

_USUAL = "cp1252"
_MOST_WORDS = 200
_CLEAR_LEAD = math.log(5)
_NAME_FOUND = math.log(1e6)

# No code page uses a byte of these separators as the second half of a character.
_WORD = re.compile(rb"[^\x00-\x2f\x3a-\x3f]+")
_PUNCTUATION = "\xa0\u3000’‘“”„«»–—…´·®™、。・（），：？～،؟"
_SIGNS = "€£¥¢°§©²³µ½¼¾×±•ºª№"
_OPENING_MARKS = "¿¡"
_FINAL_LETTERS = "ςךםןףץةى"
_LATIN_WORDS = "àéèåáíó"
# This is how Hungarian ő, Latvian ē and Czech č read in cp1252, where no Western word has them.
_NOT_WESTERN = re.compile(r"õ$|ç[b-df-np-tv-z]|^è[a-z]{4}|è[aou]")


def likeliest_page(data: bytes, wanted: Sequence[str], notes: list[Note]) -> str:
    """The code page of some text. Raises ValueError if two are about as likely."""
    words = _sample_words(data)
    readings = {page: [decode_page(word, page) for word in words] for page in CODE_PAGES}
    scores = {page: _score(page, readings[page], wanted) for page in CODE_PAGES}
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    has_accents_only = all(map(_is_latin, filter(_is_letter, "".join(readings[best]))))
    if has_accents_only and scores[best] - scores[_USUAL] < _CLEAR_LEAD:
        best = _USUAL
    for rival in others:
        close = best != _USUAL and scores[best] - scores[rival] < _CLEAR_LEAD
        if close and readings[rival] != readings[best] and MIXED not in (best, rival):
            pairs = zip(readings[best], readings[rival], strict=True)
            one, other = next(pair for pair in pairs if pair[0] != pair[1])
            raise ValueError(
                f"The file is not UTF-8, and its code page is unclear: a word reads {one[:30]!r} "
                f"in {best} and {other[:30]!r} in {rival}. Name the right one with --encoding."
            )
    notes.append(inferences.CodePageGuessed(best, max(readings[best][:5], key=len)[:30]))
    return best


def _sample_words(data: bytes) -> list[bytes]:
    """The first different words that are not ASCII."""
    lines = islice((line for line in data.splitlines() if not line.isascii()), 5000)
    words = dict.fromkeys(word[:60] for line in lines for word in _WORD.findall(line))
    return [word for word in words if not word.isascii()][:_MOST_WORDS] or [b"\xff"]


def decode_page(data: bytes, page: str) -> str:
    if page != MIXED:
        return data.decode(page, errors="replace")
    text = data.decode("utf-8", errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda found: decode_page(found[0].encode("utf-8", errors="surrogateescape"), _USUAL),
        text,
    )


def _score(page: str, words: list[str], wanted: Sequence[str]) -> float:
    """The log probability of the code page and these words, in the language that suits best."""
    share, alphabets = CODE_PAGES[page]
    spelling = max(
        math.log(alphabet.share) + sum(_log_chance(c, alphabet) for word in words for c in word)
        for alphabet in alphabets
    )
    shape = sum(math.log(_fit_in_word(word, i)) for word in words for i in range(len(word)))
    if alphabets is WESTERN:
        shape += math.log(0.01) * sum(len(_NOT_WESTERN.findall(word)) for word in words)
    asked = {part for name in wanted for part in re.findall(r"\w+", fold(name))}
    found = asked.intersection(re.findall(r"\w+", fold(" ".join(words))))
    n_found = sum(not name.isascii() for name in found)
    return math.log(share) + spelling + shape + _NAME_FOUND * n_found


@cache
def _log_chance(character: str, alphabet: Alphabet) -> float:
    """The log probability of a character in a language. Letters fall off as in Zipf's law."""
    if character.isascii():
        return math.log(0.05)
    if character in _PUNCTUATION + _SIGNS + _OPENING_MARKS:
        return math.log(0.001 if alphabet.everyday else 0.02)
    letters = alphabet.letters
    rank = max(letters.find(character), letters.find(character.lower()))
    if alphabet.everyday:
        codec, first, last = alphabet.everyday
        is_everyday = first <= character.encode(codec, errors="ignore") <= last
        return math.log(0.5 / len(letters) if rank >= 0 else 1e-4 if is_everyday else 1e-6)
    if rank >= 0:
        return -math.log((rank + 4) * math.log(1 + len(letters) / 3.5))
    if character.isalpha():
        return math.log(0.001)
    return math.log(1e-4 if character.isprintable() and character != "\ufffd" else 1e-7)


def _fit_in_word(word: str, i: int) -> float:
    """A factor of at most 1, for how well a character suits its place in a word."""
    character, before, after = word[i], word[max(i - 2, 0) : i], word[i + 1 : i + 2]
    previous = before[-1:]
    after_sign = bool(previous) and previous in _SIGNS
    if character in _SIGNS:
        return 0.01 if after_sign or sum(map(str.isalpha, word)) > 3 else 1.0
    if character in _OPENING_MARKS:
        return 0.005 if previous else 1.0
    if character in _PUNCTUATION:
        inside = previous.isalpha() and after.isalpha() and character not in "\xa0’´–—、・，"
        return 0.02 if inside else 1.0
    if after_sign or not _is_letter(character) or (character + previous).isascii():
        return 1.0
    fit = _fit_of_case(character, before)
    if _is_letter(previous) and _is_latin(previous) != _is_latin(character):
        fit *= 0.005
    if character in _FINAL_LETTERS and after.isalpha():
        fit *= 0.005
    if _is_latin(character) and not character.isascii():
        fit *= _fit_of_accent(character, before, after)
    return fit


def _fit_of_case(letter: str, before: str) -> float:
    if letter.islower():
        return 0.01 if len(before) == 2 and all(map(str.isupper, before)) else 1.0
    if not letter.isupper() or (len(before) == 2 and before.isupper()):
        return 1.0
    return 0.002 if before[-1:].islower() else 0.4


def _fit_of_accent(letter: str, before: str, after: str) -> float:
    """Accented letters stand among plain ones."""
    previous = before[-1:]
    if not (previous.isalpha() or after.isalpha()):
        return 1.0 if letter in _LATIN_WORDS else 0.02
    if previous.isalpha() and not previous.isascii():
        return 0.3 if before[:-1].isascii() else 0.02
    return 1.0


def _is_letter(character: str) -> bool:
    """Marks such as Thai vowels count as letters."""
    return bool(character) and unicodedata.category(character)[0] in "LM"


@cache
def _is_latin(letter: str) -> bool:
    return unicodedata.name(letter, "").startswith("LATIN")

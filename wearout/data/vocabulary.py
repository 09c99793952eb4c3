"""What the words in a column's name say about it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_JOINING_WORDS = frozenset({"of", "in", "at", "on", "the", "per", "der", "bei"})
_JOINING_WORDS |= {"a", "al", "d", "de", "del", "des", "du", "la", "l", "en"}
_SHORTEST_PART = 3  # of a compound; shorter words turn up inside others by chance


@dataclass(frozen=True)
class Vocabulary:
    """The names that have one of the `keywords`. `qualifiers` can go with those and not change the sense."""

    keywords: frozenset[str]
    qualifiers: frozenset[str] = frozenset()

    @classmethod
    def of(cls, keywords: str, qualifiers: str = "") -> "Vocabulary":
        """From words without capitals or accents, set apart by spaces."""
        return cls(frozenset(keywords.split()), frozenset(qualifiers.split()))

    def occurs_in(self, name: str) -> bool:
        return not self.keywords.isdisjoint(self._parts(name))

    def describes(self, name: str) -> bool:
        """Whether the name has a keyword, and no word that could give it another sense."""
        parts = self._parts(name)
        return not self.keywords.isdisjoint(parts) and parts <= self.keywords | self.qualifiers | _JOINING_WORDS

    def _parts(self, name: str) -> set[str]:
        known = self.keywords | self.qualifiers
        return {part for word in words(name) for part in _split(word, known)}


@lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without a unit in brackets. A number sign is the word "no"."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", name[:100]).strip() or name[:100]
    name = re.sub(r"#|(?<=\b[Nn])[°º]", " no ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = "".join(letter for letter in unicodedata.normalize("NFD", name) if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", plain.casefold()))


def _split(word: str, known: frozenset[str]) -> tuple[str, ...]:
    """A compound of two known words, such as "startalter" or "serialno", as its parts."""
    if word not in known:
        for cut in range(_SHORTEST_PART, len(word) - 1):
            if word[:cut] in known and word[cut:] in known:
                return word[:cut], word[cut:]
    return (word,)

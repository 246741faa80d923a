"""Spells out the signs that an output's encoding lacks. Redirected output on Windows, in cp1252, has no σ."""

import codecs
import sys
import unicodedata

_SIGNS = {
    "\N{COMBINING TILDE}": "_tilde", "\N{COMBINING CIRCUMFLEX ACCENT}": "_hat", "ĉ": "c-hat", "λ": "lambda", "−": "-",
    "–": "-", "—": "-", "≥": ">=", "≤": "<=", "≈": "~", "→": "->", "∞": "infinity", "×": "x", "·": "-", "±": "+/-",
    "⁻": "^-", "²": "^2", "√": "sqrt", "‘": "'", "’": "'", "′": "'",
}  # fmt: skip


def _spelt(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if sign in _SIGNS:
        return _SIGNS[sign]
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0]
        return letter.capitalize() if "CAPITAL" in name else letter.lower()
    plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore")
    return (plain or sign.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def spell_out_signs() -> None:
    codecs.register_error("spelt", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spelt")

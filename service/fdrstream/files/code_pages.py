"""Which Windows code page some bytes are likely in. It cannot be told for sure."""

import re
from contextlib import suppress

_WESTERN = ("cp1252", "cp1250")
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_SIGN_IN_A_WORD = re.compile(r"(?<=[^\W\d])[\xa1-\xb3\xb9-\xbf\ufffd]|[\xa3\xa5\xb3\xb9](?=[a-z])")


def likely_code_page(text: bytes) -> str:
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", text)]
    # Latin scripts have an accent here and there; the others have whole words of high bytes.
    if 2 * sum(length for length in runs if length > 2) > sum(runs):
        import charset_normalizer

        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", text))
        if best := charset_normalizer.from_bytes(words, cp_isolation=_OTHERS).best():
            return best.encoding
    return min(_WESTERN, key=lambda page: _oddities(text.decode(page, "replace")))


def decoded(line: str, page: str) -> str:
    """`line` was read as UTF-8, with surrogates for the rest. What the page lacks stays so."""
    # Letters of the page that came out of UTF-8 are no accident: a line can have both.
    for encoding in (page, "utf-8") if page in _WESTERN else ("utf-8",):
        with suppress(UnicodeError):
            return line.encode(encoding, "surrogateescape").decode(page, "surrogateescape")
    return line


def _oddities(text: str) -> int:
    """Polish read as Western has signs for letters, as in `ma³y`; but `m²` and `m³` are real."""
    return len(
        _SIGN_IN_A_WORD.findall(
            re.sub(r"m[\xb2\xb3](?![a-z])|[\xaa\xae\xb0\xb2\xba\xbb]", "", text)
        )
    )

"""Finding the encoding of a text table, without a silent guess."""

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_CODE_PAGES = [*_LATIN_PAGES, "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The file's text, and a note if its code page had to be worked out."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a"), []
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known text encoding; try cp1252") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"{path} is not valid {encoding} at byte {error.start}: check --encoding") from None
        _refuse_stray_bytes(path, data, error.start)
    encoding = _code_page(path, data)
    return data.decode(encoding), [f"read as {encoding}; --encoding overrides that"]


def _refuse_stray_bytes(path: Path, data: bytes, first: int) -> None:
    """If the file is mostly sound UTF-8, any code page would garble the sound part."""
    foreign = [line.decode("utf-8", "replace") for line in data.splitlines() if not line.isascii()]
    sound_lines = sum("\ufffd" not in line for line in foreign)
    stray = sum(line.count("\ufffd") for line in foreign)
    sound = sum(not character.isascii() for line in foreign for character in line) - stray
    if 4 * sound_lines >= len(foreign) or sound >= 2 * stray or (sound and stray <= 2):
        line = len(data[: first + 1].splitlines())
        raise ValueError(
            f"{path} reads as UTF-8, but line {line} has a stray byte (0x{data[first]:02X}): retype the text there, "
            "or give --encoding if none of the file is UTF-8"
        )


def _code_page(path: Path, data: bytes) -> str:
    """Nothing in a file marks its code page, so take one only if all that give plausible text agree."""
    from charset_normalizer import from_bytes

    foreign = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(dict.fromkeys(foreign))
    if _plainly_latin(sample):
        return "cp1252"
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, enable_fallback=False, preemptive_behaviour=False)
    readings = {str(match): match.encoding for match in matches}
    western = sample.decode("cp1252", "replace")
    if list(readings) == [western]:
        return "cp1252"
    line = data.splitlines().index(foreign[0]) + 1
    word = re.search(rb"[^,;\t|]{0,20}[\x80-\xff][^,;\t|]{0,20}", foreign[0])
    assert word is not None
    options = list(dict.fromkeys(["cp1252", *readings.values()]))[:4]
    shown = ", ".join(f"{word[0].decode(page, 'replace')!r} with --encoding {page}" for page in options)
    raise ValueError(f"{path} is not UTF-8, and its code page is ambiguous. Line {line} reads {shown}")


def _plainly_latin(sample: bytes) -> bool:
    """Whether all Latin code pages agree, on accents within words and on lone signs: "Tür, 90°C", never "Tьr"."""
    readings = {sample.decode(page, "replace") for page in _LATIN_PAGES}
    text = readings.pop()
    if readings or "\ufffd" in text or re.search(r"[^\w\s\x00-\x7f]{2}", text):
        return False
    return all(re.search("[A-Za-z]", word) for word in re.findall(r"[^\W\d_]+", text))

"""Bring a file to plain form: decompressed and, if it is text, UTF-8 with \\n line ends."""

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from worker.datasets.readers.reading import Reading, refusal

BLOCK = 1 << 18
_BINARY = rb"[\0-\x08\x0e-\x19]"
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY|\x17rE)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "big5", "cp949"]


def head(path: Path, size: int = 1 << 20) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def blocks(file: IO[Any]) -> Iterator[Any]:
    while block := file.read(BLOCK):
        yield block


def decompressed(path: Path, reading: Reading) -> Path:
    for layer in range(3):
        start = head(path, 10)
        found = [kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, start)]
        if not found:
            if head(path, 262)[257:] == b"ustar":
                raise refusal("it is a tar archive; upload the file inside it")
            return path
        (name, opener), plain = found[0], path.with_name(f"unpacked-{layer}")
        with opener(path) as source, plain.open("wb") as target:
            for block in blocks(source):
                reading.require_bytes(target.tell() + len(block))
                target.write(block)
        reading.notes.append(f"Unpacked {name}.")
        path = plain
    raise refusal("it is compressed several times over; upload it compressed once")


def utf8(path: Path, reading: Reading) -> Path:
    if reading.hints.encoding is None and _is_clean_ascii(path):
        return path
    encoding = reading.hints.encoding or _guess_encoding(path)
    if reading.hints.encoding is None and encoding != "utf-8":
        reading.notes.append(f"Read the text as {encoding}; the field `encoding` overrides this.")
    plain = path.with_name("text")
    try:
        with path.open(encoding=encoding) as source, plain.open("w", encoding="utf-8") as target:
            for text in blocks(source):
                if "\0" in text:
                    raise _not_text()
                target.write(text.replace("\ufeff", "").replace("\x1a", ""))
    except LookupError:
        raise refusal(f"there is no text encoding called {encoding!r}") from None
    except UnicodeError:
        raise refusal(f"it is not valid {encoding}; name the right one in `encoding`") from None
    return plain


def _not_text() -> Exception:
    return refusal(
        "it is neither text nor a known format: xlsx, Parquet, .npy, .npz, .mat, PNG, JPEG or TIFF"
    )


def _is_clean_ascii(path: Path) -> bool:
    with path.open("rb") as file:
        return not re.search(_BINARY, head(path, 4096)) and all(
            block.isascii() and not (b"\r" in block or b"\0" in block or b"\x1a" in block)
            for block in blocks(file)
        )


def _guess_encoding(path: Path) -> str:
    start = head(path, 4096)
    if marked := [name for mark, name in _MARKS.items() if start.startswith(mark)]:
        return marked[0]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        if 0.7 * len(high_bytes) < high_bytes.count(0) == start.count(0):
            return name
    if re.search(_BINARY, start):
        raise _not_text()
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        for block in blocks(file):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(block)
    return "cp1252" if decoder.getstate()[0] else "utf-8"


def _code_page(block: bytes) -> str:
    """Accents scattered among plain letters are too little to tell by, and mostly Western."""
    words = b" ".join(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", block)[:2000])
    undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", words)
    if not undefined and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"

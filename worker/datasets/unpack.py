"""Bring a file to plain form: decompressed and, if it is text, UTF-8 with \\n line ends."""

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import charset_normalizer

from worker.datasets.reading import Reading, refusal

BLOCK = 1 << 18
"""How much of a file is held in memory at a time. It is a judgement."""
_BINARY = rb"[\0-\x08\x0e-\x19]"
"""Control characters that no text has."""
_END_OF_FILE_MARK = "\x1a"
"""DOS ended a text file with it."""
_TAR_MAGIC = slice(257, 262)
"""Where a tar archive says `ustar`."""
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY|\x17rE)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "big5", "cp949"]
_COMMON_SYLLABLES = (
    "가간강개거격경계고공과관광교구국군권그금기김나날남내년는니다단당대도동등라로류를름리마만"
    "매면명모목무문물미민박반방번별보부북분비사산상생서선성세소수시식신실아안액야양어업에여역"
    "연영예오요용우울원월위유율은을음의이인일자장재적전점정제조종주중지진짜차천체최충치크판품"
    "하학한함합해행현형호화회"
)
_UNDEFINED_IN_CP1252 = rb"[\x81\x8d\x8f\x90\x9d]"

_MOST_LAYERS = 2
"""A file may be compressed this many times over. It is a judgement: each layer costs a copy of the
file, and an archive can be made to hold itself."""

# The sizes of these samples are judgements, between the time to read them and the evidence in them.
_OPENING_BYTES = 4096
_STRAY_SAMPLE_BYTES = 1 << 26
_SAMPLE_WORDS = 2000

_UTF16_ZERO_SHARE = 0.7
"""In UTF-16, the high byte of an ASCII character is zero. Text is taken for UTF-16 if more than
this share of its high bytes are. It is a judgement, which leaves room for some other letters."""
_TOO_MANY_STRAY_BYTES = 1000
"""A judgement: text with this many invalid bytes is in another encoding, not damaged UTF-8."""


def head(path: Path, size: int = 1 << 20) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def blocks(file: IO[Any]) -> Iterator[Any]:
    while block := file.read(BLOCK):
        yield block


def decompressed(path: Path, reading: Reading) -> Path:
    """The path of the file without its compression, which is `path` itself if it has none."""
    for layer in range(_MOST_LAYERS + 1):
        compression = _compression(path)
        if compression is None:
            if head(path, _TAR_MAGIC.stop)[_TAR_MAGIC] == b"ustar":
                raise refusal("it is a tar archive; upload the file inside it")
            return path
        name, opener = compression
        plain = path.with_name(f"unpacked-{layer}")
        with opener(path) as source, plain.open("wb") as target:
            for block in blocks(source):
                reading.require_bytes(target.tell() + len(block))
                target.write(block)
        reading.note(f"Unpacked {name}.")
        path = plain
    raise refusal("it is compressed several times over; upload it compressed once")


def _compression(path: Path) -> tuple[str, Callable[[Path], Any]] | None:
    """The name of the file's compression, and a function that opens its contents."""
    start = head(path, 10)
    if member := _only_member(path, start):
        return "zip", partial(_open_member, member)
    for magic, compression in _COMPRESSIONS.items():
        if re.match(magic, start):
            return compression
    return None


def _open_member(name: str, path: Path) -> IO[bytes]:
    return ZipFile(path).open(name)


def _only_member(path: Path, start: bytes) -> str | None:
    """The name of the one file in a zip archive. It is None for any other file, and for a .npz."""
    if not start.startswith(b"PK\3\4"):
        return None
    with ZipFile(path) as archive:
        files = [
            one
            for one in archive.infolist()
            if not re.search(r"/$|^__MACOSX/|\.DS_Store$", one.filename)
        ]
    if len(files) != 1 or files[0].filename.endswith(".npy"):
        return None
    is_encrypted = files[0].flag_bits & 1
    if is_encrypted:
        raise refusal("it is password-protected; upload the file inside it")
    return files[0].filename


def utf8(path: Path, reading: Reading) -> Path:
    """The path of the text in UTF-8 with \\n line ends, which is `path` if it is plain ASCII."""
    if reading.hints.encoding is None and _is_clean_ascii(path):
        return path
    encoding = reading.hints.encoding or _guess_encoding(path)
    errors = "strict"
    if reading.hints.encoding is None:
        if not encoding.startswith("utf"):
            caveat = _caveat_if_nearly_utf8(path)
            if caveat:
                encoding = "utf-8"
                errors = "aradmm.western"
            reading.tell("encoding", f"Read the text as {encoding}{caveat}")
        elif encoding != "utf-8":
            reading.note(f"Read the text as {encoding}; the field `encoding` overrides this.")
    plain = path.with_name("text")
    try:
        with (
            path.open(encoding=encoding, errors=errors) as source,
            plain.open("w", encoding="utf-8") as target,
        ):
            for text in blocks(source):
                if "\0" in text:
                    raise _not_text()
                target.write(text.replace("\ufeff", "").replace(_END_OF_FILE_MARK, ""))
    except LookupError:
        raise refusal(f"there is no text encoding called {encoding!r}") from None
    except UnicodeError:
        raise refusal(f"it is not valid {encoding}; name the right one in `encoding`") from None
    return plain


def _not_text() -> Exception:
    return refusal(
        "it is neither text nor a known format: xlsx, ods, Parquet, Feather, .npy, .npz, "
        ".mat, PNG, JPEG or TIFF"
    )


def _is_clean_ascii(path: Path) -> bool:
    """Whether the file is ASCII, and has nothing that `utf8` would change or refuse."""
    if re.search(_BINARY, head(path, _OPENING_BYTES)):
        return False
    with path.open("rb") as file:
        for block in blocks(file):
            if not block.isascii() or b"\r" in block or b"\0" in block or b"\x1a" in block:
                return False
    return True


def _guess_encoding(path: Path) -> str:
    start = head(path, _OPENING_BYTES)
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        zeros = high_bytes.count(0)
        low_bytes_have_none = zeros == start.count(0)
        if zeros > _UTF16_ZERO_SHARE * len(high_bytes) and low_bytes_have_none:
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
    unfinished_character, _ = decoder.getstate()
    return "cp1252" if unfinished_character else "utf-8"


def _caveat_if_nearly_utf8(path: Path) -> str:
    """For UTF-8 with a few invalid bytes, a clause that points to the first. Otherwise it is ""."""
    # This decoding turns each invalid byte b into the character 0xDC00 + b.
    text = head(path, _STRAY_SAMPLE_BYTES).decode(errors="surrogateescape")
    escapes = islice(re.finditer("[\udc80-\udcff]", text), _TOO_MANY_STRAY_BYTES)
    strays = [found.start() for found in escapes]
    if not 0 < len(strays) < _TOO_MANY_STRAY_BYTES:
        return ""
    valid_beyond_ascii = len(text) - len(text.encode("ascii", "ignore")) - len(strays)
    # Text in a code page has few valid sequences, and only by chance. The factor is a judgement.
    if valid_beyond_ascii < 2 * len(strays):
        return ""
    line = text.count("\n", 0, strays[0]) + 1
    byte = ord(text[strays[0]]) - 0xDC00
    return f", though line {line} has the byte 0x{byte:02X}, which is not"


def _western(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which reads the invalid bytes as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("aradmm.western", _western)


def _reads_as_korean(words: bytes) -> bool:
    """Whether over a third of the characters beyond ASCII are common Korean syllables.

    Most Chinese text also decodes as Korean without an error, but it then gives rare syllables.
    The share is a judgement.
    """
    letters = re.findall("[^\0-~]", words.decode("cp949", "replace"))
    return 3 * sum(letter in _COMMON_SYLLABLES for letter in letters) > len(letters)


def _code_page(block: bytes) -> str:
    """The likeliest encoding of text that is not UTF-8, going by its words beyond ASCII."""
    words = b" ".join(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", block)[:_SAMPLE_WORDS])
    # A few accents among plain letters are too little for a detector, and are most often Western.
    has_foreign_run = re.search(rb"[\x80-\xff]{3}", words)
    if not has_foreign_run and not re.search(_UNDEFINED_IN_CP1252, words):
        return "cp1252"
    pages = [page for page in _CODE_PAGES if page != "cp949" or _reads_as_korean(words)]
    best = charset_normalizer.from_bytes(words, cp_isolation=pages).best()
    # GB2312 has two bytes above 127 for every character, which Big5 and Shift JIS seldom do. So
    # text that is valid in GB2312 is taken for that, even if the detector prefers one of those.
    if best is None or best.encoding in ("big5", "cp932"):
        is_valid_gb2312 = "\ufffd" not in words.decode("gb2312", "replace")
        if is_valid_gb2312:
            return "gb18030"
    return best.encoding if best else "latin-1"

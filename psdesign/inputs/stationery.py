"""A firm's logo and Word template, which a study may name for its reports."""

import io
import warnings
import zipfile
from pathlib import Path

from psdesign.errors import InputError
from psdesign.inputs import limits
from psdesign.inputs.text import read_bytes

LOGO_FILE, TEMPLATE_FILE = "report-logo.png", "report-template.docx"
"""Their copies in a run's folder, from which `report` takes them."""

_LOGO_PIXELS = (1200, 400)
_TEMPLATE_TYPE, _DOCUMENT_TYPE = (
    b"wordprocessingml.template.main",
    b"wordprocessingml.document.main",
)


def read_logo(path: Path) -> bytes:
    """A picture in any usual format, as a PNG of a size that suits a title block."""
    from PIL import Image, ImageOps  # slow to import

    content, buffer = read_bytes(path, limits.TABLE_BYTES), io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            formats = "PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP"
            picture = ImageOps.exif_transpose(Image.open(io.BytesIO(content), formats=formats))
            picture.thumbnail(_LOGO_PIXELS)
            picture.convert("RGBA").save(buffer, "PNG")
    except Exception:  # Pillow raises many kinds for a damaged file
        raise InputError(
            f"{path}: this logo is no picture that can be read. Give a PNG or a JPEG file."
        ) from None
    return buffer.getvalue()


def read_template(path: Path) -> bytes:
    """A .docx or a .dotx file, as a .docx."""
    import docx  # slow to import

    content, buffer = read_bytes(path, limits.TABLE_BYTES), io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as copy:
            size = sum(member.file_size for member in source.infolist())
            limits.within(size, limits.UNPACKED_TABLE_BYTES, "bytes", path, "Give a smaller one.")
            for member in source.infolist():
                part = source.read(member)
                if member.filename == "[Content_Types].xml":
                    part = part.replace(_TEMPLATE_TYPE, _DOCUMENT_TYPE)
                copy.writestr(member, part)
        docx.Document(buffer)
    except InputError:
        raise
    except Exception:  # from the archive, from its XML or from python-docx
        raise InputError(
            f"{path}: this is no Word template that can be read. Save it from Word as .docx or "
            ".dotx, without macros."
        ) from None
    return buffer.getvalue()

"""A figure as files. None holds a date, so the same tables give the same bytes."""

import io
import struct
import zlib
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_METRES_PER_INCH = 0.0254


def render(figure: Figure, formats: Sequence[str]) -> dict[str, bytes]:
    """The content of each file."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    files = {}
    for kind in formats:
        content = io.BytesIO()
        if kind == "png":
            content.write(png(np.asarray(pixels), figure.dpi))
        elif kind == "tiff":
            pixels.save(content, "tiff", dpi=(figure.dpi, figure.dpi), compression="tiff_lzw")
        else:
            undated = {"Date": None, "Creator": None, "Format": None, "Type": None}
            figure.savefig(content, format=kind, metadata=undated if kind == "svg" else {"CreationDate": None})
        files[kind] = content.getvalue()
    return files


def png(pixels: np.ndarray, dpi: float) -> bytes:
    """From red, green and blue bytes. Pillow tries several filters on every row, and takes three times as long."""
    height, width, _ = pixels.shape
    rows = pixels.reshape(height, -1)
    filtered = np.empty((height, 1 + 3 * width), np.uint8)
    filtered[:, 0] = 2  # the format's filter "up": each row less the one above it
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    per_metre = round(dpi / _METRES_PER_INCH)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),  # 8 bits for each of three colours
        b"pHYs": struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT": zlib.compress(filtered.data, 1),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )

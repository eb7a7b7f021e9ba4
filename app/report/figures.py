"""What a figure is made of, and the one way that a drawing gets into the page.

Only the drawing is an image. Titles, legends and captions are HTML, so they stay sharp, panels
rearrange themselves on a phone, and no user's text ever reaches matplotlib.
"""

import base64
import io
from dataclasses import dataclass, field

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.typing import RcKeyType
from PIL import Image
from scipy.spatial import KDTree

from windshed.kernels.arrays import Bytes, Unsigned
from windshed.report.scales import Scale

_PALETTE_SIZE = 96

INK = "#22303c"
STYLE: dict[RcKeyType, object] = {
    "figure.dpi": 200,
    "font.size": 8.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#8794a0",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e3e8ec",
    "xtick.color": INK,
    "ytick.color": INK,
}


@dataclass(frozen=True)
class Panel:
    title: str
    source: str
    """A data URL."""
    width: int
    height: int


@dataclass(frozen=True)
class Group:
    """Panels that are compared, and so share a colour scale or a key."""

    panels: list[Panel]
    scale: Scale | None = None
    key: dict[str, str] = field(default_factory=dict)
    """Colours by their meaning."""

    @property
    def is_wide(self) -> bool:
        return any(panel.width > 1.15 * panel.height for panel in self.panels)

    @property
    def columns(self) -> int:
        """The most panels in a row that leave every row full."""
        counts = (3, 2, 1) if self.is_wide else (4, 3, 2, 1)
        return next(count for count in counts if len(self.panels) % count == 0)


def embed(title: str, figure: Figure) -> Panel:
    """Draw a figure as a PNG with a palette, which is a third of the size of a full-colour one."""
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    image = _with_palette(Image.frombytes("RGBA", size, pixels))
    file = io.BytesIO()
    image.save(file, "png")
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return Panel(title, source, *image.size)


def _with_palette(image: Image.Image) -> Image.Image:
    """Keep the commonest colours exactly. Pillow's own methods merge or shift a map's classes."""
    counted = sorted(image.getcolors(image.width * image.height) or [], reverse=True)
    colours = np.array([colour for _, colour in counted], np.uint8)
    palette = colours[:_PALETTE_SIZE, :3]
    nearest = np.zeros(2**24, np.uint8)
    nearest[_packed(colours)] = KDTree(palette).query(colours[:, :3])[1]
    indexed = Image.fromarray(nearest[_packed(np.asarray(image))])
    indexed.putpalette(palette.tobytes())
    return indexed


def _packed(rgba: Bytes) -> Unsigned:
    """Each colour as one number, without its opacity."""
    return np.asarray(rgba.view("<u4")[..., 0] & 0xFFFFFF)

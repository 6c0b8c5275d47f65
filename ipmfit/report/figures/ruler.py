"""The ticks of a saved figure.

matplotlib makes five artists for every tick, and lays out each label twice at each drawing. That was a third of the
time of a figure. Once a panel is drawn its ticks are settled, so one line and one text, moved along, draw them all.
"""

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text


class Ruler(Artist):
    """Takes the place of an axis, whose looks and label it keeps."""

    zorder = 2.5

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self.axis = axis
        self.is_across = axis is axis.axes.xaxis
        self.places, self.names = _ticks_in_view(axis) if axis.axes.axison else ([], [])
        axis.set_visible(False)
        axis.axes.add_artist(self)

    def label(self, index: int) -> Text:
        """A tick that was given no look of its own has that of the first."""
        ticks = self.axis.majorTicks
        tick = ticks[index] if index < len(ticks) else ticks[0]
        return tick.label2 if tick.label2.get_visible() else tick.label1

    def draw(self, renderer: RendererBase) -> None:
        self.axis.label.draw(renderer)
        if not self.places:
            return
        first = self.axis.majorTicks[0]
        for marks, side in ((first.tick1line, 0), (first.tick2line, 1)):
            sides = [side for _ in self.places]
            marks.set_data((self.places, sides) if self.is_across else (sides, self.places))
            marks.draw(renderer)
        for index, (place, name) in enumerate(zip(self.places, self.names, strict=True)):
            label = self.label(index)
            label.set_text(name)
            if self.is_across:
                label.set_x(place)
            else:
                label.set_y(place)
            label.draw(renderer)


def _ticks_in_view(axis: Axis) -> tuple[list[float], list[str]]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (min(abs(low), high - low) if axis.get_scale() == "log" else high - low)
    places = list(axis.get_majorticklocs())
    names = axis.get_major_formatter().format_ticks(places)
    shown = [index for index, place in enumerate(places) if low - slack <= place <= high + slack]
    return [places[index] for index in shown], [names[index] for index in shown]

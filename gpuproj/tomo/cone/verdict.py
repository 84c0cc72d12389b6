"""The doubts about a cone's volume."""

from ..verdict import Verdict


class ConeVerdict(Verdict):
    """Its slices are a few of the detector's rows, which stand for the whole volume."""

    noun, options_of_the_geometry = "detector row", "--center, --center-row, --angles and --cone"

    def _where_poor(self, numbers: list[int]) -> str:
        return "the volume"

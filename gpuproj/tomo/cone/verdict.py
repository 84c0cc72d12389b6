"""The doubts about a cone's volume."""

from ..recipe import Recipe
from ..verdict import Verdict


class ConeVerdict(Verdict):
    """Its slices are a few of the detector's rows, which stand for the whole volume."""

    noun, options_of_the_geometry = "detector row", "--center, --center-row, --angles and --cone"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.masked_shares: dict[int, float] = {}  # of every row

    def _masked_shares(self) -> dict[int, float]:
        return self.masked_shares

    def _where_poor(self, numbers: list[int]) -> str:
        return "the volume"

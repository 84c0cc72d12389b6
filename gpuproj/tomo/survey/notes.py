"""What the user is told."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal


@dataclass
class Notes:
    """As `Scan` has them."""

    assumptions: dict[str, str]
    left_out: Counter[str] = field(default_factory=Counter)
    source_of_angles: Literal["given", "file", "guessed"] = "file"

    def add(self, option: str, text: str) -> None:
        """To what has been assumed for the option."""
        self.assumptions[option] = "; ".join(filter(None, [self.assumptions.get(option), text]))

"""What a family says of itself in messages and reports. No code branches on any of it."""

from abc import ABC, abstractmethod
from typing import ClassVar


class Words(ABC):
    #: What the model is called, as in "We fitted a logistic regression".
    words: ClassVar[str]
    #: What the exponential of a coefficient is called, if the link gives ratios.
    ratio_words: ClassVar[str] = "ratio"
    #: What a column can separate, and what one then finds beyond some value of it.
    separation_words: ClassVar[tuple[str, str]] = ("two classes", "every row has the same class")

    @abstractmethod
    def describe(self) -> str:
        """A few words on the family and its parameters, for one line of output."""

    def model_words(self) -> str:
        """What the model is called in a methods paragraph."""
        return self.words

    def outcome(self, response: str) -> str:
        """What a ratio multiplies, given the name of the response."""
        return response

    def prediction_words(self, response: str) -> str:
        """What the mean that it predicts for a row is, given the name of the response."""
        return f"the expected value of {response}"

    @property
    def remark(self) -> str:
        """A choice that was made for the user, and that they should see while it fits."""
        return ""

    def coding_sentence(self) -> str:
        """Say in a methods paragraph how the response was coded, if that needs saying."""
        return ""

    def parameters_sentence(self) -> str:
        """Say in a methods paragraph how any parameters of the family's own were found."""
        return ""

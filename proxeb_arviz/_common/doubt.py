"""A doubt about a fit, as any check reports it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..advice import Message
from ..errors import DataWarning, ProxEBWarning


@dataclass(frozen=True)
class Finding:
    """One doubt about a fit. ``code`` is stable, for programs; the words may improve."""

    code: str
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()


class Doubt(NamedTuple):
    """A finding, and the warning that ``fit`` gives for it, if any."""

    code: str
    problem: str
    remedy: str
    warning: type[ProxEBWarning] | None = DataWarning

    @property
    def finding(self) -> Finding:
        return Finding(self.code, self.problem, self.remedy)

    def to_json(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "problem": Message(self.problem).parts,
            "remedy": Message(self.remedy).parts,
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Doubt":
        problem = Message.from_json(record["problem"])
        remedy = Message.from_json(record["remedy"])
        return cls(record["code"], problem, remedy)

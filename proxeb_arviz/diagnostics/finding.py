"""Findings, and the lists of checks that make them."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from .._common.types import Array
from ..advice import Message
from ..errors import DataWarning, Notice, ProxEBWarning, listing

Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Finding:
    """One doubt about a fit. ``code`` is stable, for programs; the words may improve."""

    code: str
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()


class Diagnosis(tuple[Finding, ...]):
    """The findings about a fit. It prints as a report, and is empty, so false, if all is well."""

    def __repr__(self) -> str:
        lines = (textwrap.fill(f"- {f.code}: {f}", 100, subsequent_indent="  ") for f in self)
        return "\n".join(lines) or "No problems found."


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
        texts = {"problem": self.problem, "remedy": self.remedy}
        return {"code": self.code, **{name: Message(text).parts for name, text in texts.items()}}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Doubt":
        problem, remedy = (Message.from_json(record[name]) for name in ("problem", "remedy"))
        return cls(record["code"], problem, remedy)


def rows_named(labels: Array, index: Any, most: int = 5) -> str:
    text = f"row{'s' if len(index) > 1 else ''} {listing(labels[index], most)}"
    if labels.dtype.kind not in "iu":
        return text
    return text.replace("'", "") + " (counting from 0)" * int(labels[0] == 0)


def notices(doubts: Iterable[Doubt]) -> list[Notice]:
    return [Notice(d.warning, d.problem + " " + d.remedy) for d in doubts if d.warning is not None]


class Checks(list[Callable[[Subject], Iterable[Doubt]]], Generic[Subject]):
    """Functions that each look for one kind of doubt. Used as a decorator, it adds one."""

    def __call__(
        self, check: Callable[[Subject], Iterable[Doubt]]
    ) -> Callable[[Subject], Iterable[Doubt]]:
        self.append(check)
        return check

    def run(self, subject: Subject) -> list[Doubt]:
        return [doubt for check in self for doubt in check(subject)]

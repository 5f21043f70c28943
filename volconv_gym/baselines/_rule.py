"""What the simple rules share."""

from dataclasses import dataclass, field, fields
from typing import Any

from volconv_gym.evaluation import Policy, Report


@dataclass(frozen=True, repr=False)
class Rule(Policy):
    """An immutable policy with a few parameters.

    Attributes:
        report: On a rule that ``tune`` returned, its exact score, or its score on fresh seeds.
    """

    report: Report | None = field(default=None, init=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The arguments after ``scenario`` that make this rule again."""
        arguments = {}
        for parameter in fields(self):
            value = getattr(self, parameter.name)
            if parameter.name not in ("scenario", "report") and value != parameter.default:
                arguments[parameter.name] = list(value) if isinstance(value, tuple) else value
        return arguments

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in self.to_dict().items())})"
        )

    def _settle(self, **checked: Any) -> None:
        """Replace the constructor's arguments by their checked forms, as a frozen dataclass must."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

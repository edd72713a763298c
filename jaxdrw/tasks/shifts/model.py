"""The base of the constructors `Lens` and `Reverberation`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from jaxdrw.errors import check_range
from jaxdrw.models.source import DRW, Observed, as_source
from jaxdrw.tasks.shifts.observation import Shifted

_Shifted = TypeVar("_Shifted", bound=Shifted, covariant=True)


@dataclass(frozen=True, kw_only=True)
class WithShifts(Observed[_Shifted]):
    """A source that is seen with delays or lags. Its subclasses document the fields."""

    reference: str | None = None
    # Compiled code reads these two from the data, so models that differ only in them share it.
    window: tuple[float, float] | None = field(default=None, compare=False)
    uniform: bool | None = field(default=None, compare=False)
    red_noise: bool | None = None

    def __post_init__(self) -> None:
        if self.window is not None:
            vars(self)["window"] = check_range("The window", self.window)
        super().__post_init__()
        # The stated errors are a floor: smaller ones would sharpen every chance alignment.
        vars(self)["source"] = self.source.with_options(rescale=False)

    def usual_switches(self) -> dict[str, bool]:
        for_real_data = self.source.priors.base != "paper"
        # Student-t errors allow for outliers, but not for errors that a visit shares.
        has_tails = for_real_data and self.source.build_errors().has_weights
        return {
            "clean": bool(self.source.clip) or has_tails,
            "uniform": self.window is not None,
            "red_noise": for_real_data,
        }

    @property
    def drops_outliers(self) -> bool:
        return super().drops_outliers and not self.errors.has_weights

    @classmethod
    def of(cls, model: object, *, plain: bool = False, **options: Any) -> Self:
        """`model`, or the default model around a source, with the options that are not None."""
        given = {name: value for name, value in options.items() if value is not None}
        if isinstance(model, cls):
            uniform = {"uniform": True} if "window" in given else {}
            base = model.replace(**uniform | given)
        else:
            source = DRW() if model is None else as_source(model)
            given |= {
                name: True
                for name in ("red_noise", "intercalibrate")
                if hasattr(cls, name) and getattr(source, name)
            }
            base = cls(source=source, **given)
        return base.plain().replace(**given) if plain else base

    @abstractmethod
    def plain(self) -> Self:
        """A copy without the parts that real curves need, and without the cleaning."""

    @abstractmethod
    def variants(self) -> dict[str, Self]:
        """The other reasonable models, by name, for `refit_variants`."""


ShiftedModel = WithShifts[Shifted]

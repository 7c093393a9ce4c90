"""A group in the configuration, and the file in which `volmon fit` saves a factor model."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

import msgspec

from streamer.common.errors import InputError

MOST_FACTORS = 8


class ModelFile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The fields of a `filters.factor.FactorModel`, and what it was fitted on."""

    version: Literal[1]
    model: str
    symbols: tuple[str, ...]
    step: Annotated[float, msgspec.Meta(gt=0)]  # a bar, in trading years
    parameters: dict[str, list[float | list[float]]]

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return msgspec.convert(json.loads(path.read_bytes()), cls)  # `json` knows the encodings of editors
        except OSError as error:
            raise InputError(f"cannot read the factor model {path}: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a factor model, as volmon fit --model amsv writes it: {error}") from None

    def write(self, path: Path) -> None:
        path.write_bytes(msgspec.json.format(msgspec.json.encode(self)) + b"\n")


class GroupSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    members: tuple[str, ...] = ()  # none: every symbol that no other group lists
    factors: Annotated[int, msgspec.Meta(ge=1, le=MOST_FACTORS)] = 6  # the most to learn, when there is no model
    model: str | ModelFile | None = None  # a path until `loaded`, because the monitor reads no files
    weights: dict[str, float] = {}  # none: equal

    def loaded(self, folder: Path) -> Self:
        """With the model in place of its path, which starts from `folder`."""
        if not isinstance(self.model, str):
            return self
        return msgspec.structs.replace(self, model=ModelFile.read(folder / Path(self.model).expanduser()))

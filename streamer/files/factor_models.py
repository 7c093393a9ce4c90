"""This module reads and writes the file in which `volmon fit` saves a factor model."""

import json
from pathlib import Path

import msgspec

from streamer.common.errors import InputError
from streamer.schema.formats import FACTOR_MODEL
from streamer.schema.groups import FactorModelFile


def read_factor_model(path: Path) -> FactorModelFile:
    try:
        return FACTOR_MODEL.read(json.loads(path.read_bytes()), FactorModelFile)  # `json` detects UTF-16 and a BOM
    except OSError as error:
        raise InputError(f"cannot read the factor model {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a factor model, as volmon fit --model amsv writes it: {error}") from None


def write_factor_model(model: FactorModelFile, path: Path) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(model)) + b"\n")

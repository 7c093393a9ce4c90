"""This module finds detectors by name, and makes the default choice among them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from detectors.base import CompiledDetector, Detector
from detectors.fisher import Fisher
from detectors.hypothesis import Hypothesis
from detectors.kl import KullbackLeibler
from detectors.onset import Onset
from detectors.paper import PaperFisher, PaperHypothesis, PaperKullbackLeibler
from detectors.regime import Regime
from detectors.sizes import Storm, Surge, Swing
from filters import Filter, plugins
from filters.suggestions import suggestion

DETECTORS: dict[str, type[Detector]] = {
    "onset": Onset,
    "hypothesis": Hypothesis,
    "fisher": Fisher,
    "kl": KullbackLeibler,
    "regime": Regime,
    "hypothesis-paper": PaperHypothesis,
    "fisher-paper": PaperFisher,
    "kl-paper": PaperKullbackLeibler,
    "storm": Storm,
    "surge": Surge,
    "swing": Swing,
}
INTRADAY_DEFAULTS = ("storm", "surge", "swing")  # these have no meaning on daily closes
DEFAULTS = ("onset", "hypothesis", "fisher", "kl", "regime")
LEVEL = "level"  # not a detector but the level rules; naming it alone leaves only them

# The others mostly fire on the same events, so their share costs little; onset is the most often right.
_ONSET_WEIGHT = 12  # its weight in the budget, against 1 for each other detector


def create(name: str, own: Mapping[str, Detector] | None = None) -> Detector:
    """Return a copy of one of the caller's `own` detectors, a built-in one, or a plug-in."""
    if own and name in own:
        return copy.deepcopy(own[name])
    if name in DETECTORS:
        return DETECTORS[name]()
    if name not in (added := plugins.installed("detector")):
        raise ValueError(f"there is no detector {name!r}; {suggestion(name, [*DETECTORS, LEVEL, *added])}")
    detector: Detector = plugins.load("detector", name, Detector)()
    return detector


def choose(
    names: Sequence[str], model: type[Filter] | Filter, own: Mapping[str, Detector] | None = None
) -> dict[str, Detector]:
    """Return the named detectors, or with no names each default one that suits the model. Any in `own` is copied."""
    chosen = {}
    for name in names or DEFAULTS:
        if name == LEVEL:
            continue
        detector = create(name, own)
        if not (lack := detector.lacks(model)):
            chosen[name] = detector
        elif names:
            raise ValueError(f"the detector {name!r} needs {lack}, which the model {model.name!r} does not give")
    return chosen


def compiled_kernel(detector: Detector) -> Any:
    """Return the kernel that gives the detector's strength, or None if that takes Python."""
    return detector.kernel if isinstance(detector, CompiledDetector) and type(detector) in DETECTORS.values() else None


def shares(names: Sequence[str]) -> dict[str, float]:
    """Return how these detectors divide one budget."""
    weights = {name: _ONSET_WEIGHT if name == "onset" else 1 for name in names}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}

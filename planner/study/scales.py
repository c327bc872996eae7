"""What an effect's scale, and a rate's person-time, need of the rest of a study."""

from collections.abc import Sequence

from planner.effects.effect import Effect
from planner.effects.scales import RATIO_SCALES
from planner.errors import InputError
from planner.forecast.model import PlanningModel
from planner.keys.model import ModelKeys


def require_levels(effects: Sequence[Effect], model: PlanningModel, keys: ModelKeys | None) -> None:
    """Refuse guesses from which a ratio of two means would be forecast wrongly."""
    mean = model.scenarios[0].mean
    for effect in effects:
        ratio = RATIO_SCALES.get(effect.reported_as)
        if ratio is None:
            continue
        if ratio.of_events and keys is not None and keys.has("mean") and not keys.has("outcome"):
            kinds = '"binary"' if ratio.of_shares else '"binary", "count" or "rate"'
            raise InputError(
                f"The effect {effect.name!r} is {ratio.noun}, whose precision depends on the kind "
                f"of outcome. Set model.outcome to {kinds}."
            )
        if ratio.of_shares and model.mean_stated and not 0 < mean < 1:
            raise InputError(
                f"The effect {effect.name!r} is {ratio.noun}, so model.mean must be a risk between "
                '0 and 1. For counts and rates, set scale = "rate_ratio".'
            )
        if effect.detect is not None and not (model.mean_stated and mean > 0):
            what = ratio.noun if ratio.of_events else "a lift"
            raise InputError(
                f"The effect {effect.name!r} is {what} and states `detect`, which needs the level "
                f"that it is {what} of. State a positive model.mean."
            )

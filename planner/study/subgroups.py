"""The [[subgroups]] tables, as effects within each subgroup and differences between them."""

from collections.abc import Sequence

from planner.effects.registry import EFFECTS
from planner.errors import InputError
from planner.keys.analysis_file import SubgroupKeys
from planner.keys.effects import EffectKeys
from planner.keys.outcomes import OutcomeKeys
from planner.keys.settings import Settings
from planner.study.asking import require_effects
from planner.study.later_columns import LaterColumns


class Subgroups:
    def __init__(
        self, asked: Settings, tables: Sequence[SubgroupKeys], columns: LaterColumns, source: str
    ) -> None:
        self._source = source
        self._within: list[tuple[str, list[EffectKeys]]] = []  # An effect's name, and its parts.
        for keys in tables:
            conditions = columns.subgroups(keys.by, "subgroups.by")
            for effect in self._chosen(asked, keys):
                self._within.append((effect.name, [_among(effect, it) for it in conditions]))

    def _chosen(self, asked: Settings, keys: SubgroupKeys) -> list[EffectKeys]:
        if keys.effects is None:
            whole = [
                effect for effect in asked.effects if not (effect.subgroup or effect.compliers)
            ]
            return [effect for effect in whole if EFFECTS[effect.kind].is_contrast]
        effects = {effect.name: effect for effect in asked.effects}
        require_effects(list(effects), keys.effects, self._source)
        for name in keys.effects:
            if effects[name].subgroup is not None:
                raise InputError(
                    f"{self._source}: the effect {name!r} is already about a subgroup. To split it "
                    "further, state each part in [[effects]], and pair them in "
                    "analysis.differences."
                )
        return [effects[name] for name in keys.effects]

    def added_to(self, asked: Settings, joint_tests: Sequence[tuple[str, ...]]) -> Settings:
        """Each subgroup is set against the first. The parts join no joint test unasked."""
        if not self._within:
            return asked
        effects = [*asked.effects, *(part for _, parts in self._within for part in parts)]
        names = [effect.name for effect in effects]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"{self._source}: the effect {repeated[0]!r} is asked for twice. Remove one."
            )
        differences = [
            (other.name, parts[0].name) for _, parts in self._within for other in parts[1:]
        ]
        tests = {
            "differences": (*asked.analysis.differences, *differences),
            "joint": tuple(joint_tests) if asked.analysis.joint is None else asked.analysis.joint,
        }
        analysis = asked.analysis.model_copy(update=tests)
        return asked.model_copy(update={"effects": tuple(effects), "analysis": analysis})

    def extended(self, outcome: OutcomeKeys) -> OutcomeKeys:
        """An outcome that names its effects gets their parts too."""
        named = outcome.effects
        if named is None:
            return outcome
        parts = [part.name for name, parts in self._within if name in named for part in parts]
        return outcome.model_copy(update={"effects": (*named, *parts)})


def _among(effect: EffectKeys, condition: str) -> EffectKeys:
    name = f"{effect.name} ({condition})"
    return effect.model_copy(update={"name": name, "subgroup": condition})

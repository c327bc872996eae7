"""Tell apart the candidates that refining can give, so that none is screened twice."""

from collections.abc import Hashable, Sequence

from planner.optimization.candidate import Candidate


def unseen(proposed: Sequence[Candidate], screened: Sequence[Candidate]) -> list[Candidate]:
    """Keep one of each kind that has not been screened."""
    seen = {_signature(candidate) for candidate in screened}
    distinct = {_signature(candidate): candidate for candidate in proposed}
    return [candidate for signature, candidate in distinct.items() if signature not in seen]


def _signature(candidate: Candidate) -> Hashable:
    arms = candidate.arms
    return (
        hash(arms.cluster.tobytes()),
        arms.saturations,
        arms.chances.mean(axis=0).round(6).tobytes(),
        arms.coupling,
        int(arms.stratum.max()),
        candidate.survey.frame is None,
        candidate.survey.classes is None,
    )

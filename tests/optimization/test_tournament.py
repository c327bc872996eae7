"""The order of the rounds, with proposers and forecasts that follow a script."""

import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import planner
from planner.api.planning import plan_stated
from planner.errors import CancelledError
from planner.execution import reporting, running
from planner.optimization import settlement, tournament
from planner.optimization.choice import choose
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.evaluation import Evaluation
from planner.optimization.proposers.arms.allocation import Capacity, allocate
from planner.optimization.proposers.arms.model import ArmModel
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.registry import EVERY_PROPOSER
from tests.helpers import ROOT, TRIAL, quick, village_study
from tests.optimization.hand_made import QUICK, built, problem_with, tried, villages_of

SCREEN, RANK, CHECK, AUDIT, STEP = 10, 11, 12, 13, 14  # The streams' numbers.
PROBLEM = problem_with([2] * 40)


def candidate(name, kind="searched", shown=False):
    """Each letter gets another share of treated clusters, so that no two are taken for one."""
    treated = (ord(name) - ord("a") + 2) / 40
    partition = villages_of(PROBLEM, name, kind)
    return replace(built(PROBLEM, shares=[1 - treated, treated], partition=partition), shown=shown)


class Offers:
    """Proposes candidates by name, for the name of the first leader."""

    def __init__(self, **after):
        self.after = after
        self.asked = []

    def propose(self, problem, leaders, search):
        self.asked.append("".join(leader.name for leader in leaders))
        offered = self.after.get(leaders[0].name if leaders else "first", "")
        return [candidate(each) if isinstance(each, str) else each for each in offered]


@pytest.fixture
def play(monkeypatch):
    """Choose, with `script(name, stream)` giving each candidate's forecasts."""

    def run(script, proposers, search=QUICK, problem=PROBLEM):
        log = []

        def evaluate(problem, request):
            entry = request.entry
            log.append((entry.candidate.name, request))
            methods = script(entry.candidate.name, request.seed[1])
            if entry.methods is not None:
                methods = [each for each in methods if each.method in entry.methods[0]]
            return Evaluation(entry.candidate, (tuple(methods),))

        monkeypatch.setattr(tournament, "evaluate", evaluate)
        monkeypatch.setattr(settlement, "evaluate", evaluate)
        return choose(problem, search, proposers), log

    return run


def opening(candidates):
    return Proposers(opening=(Offers(first=candidates),))


def entered(log, stream):
    return "".join(name for name, request in log if request.seed[1] == stream)


def test_each_round_has_its_own_stream_and_number_of_draws(play):
    errors = {"a": 1.2, "b": 1, "c": 1.1, "d": 1.25, "e": 2}
    field = [*"abcd", candidate("e", shown=True)]
    choice, log = play(
        lambda name, _: [tried(errors[name])], opening(field), Search(EFFORTS["quick"], 7)
    )
    assert [(name, r.seed, r.draws, r.intervals) for name, r in log] == [
        *((name, (7, SCREEN), 300 // 16, False) for name in "abcde"),
        *((name, (7, RANK), 150, False) for name in "bca"),
        ("b", (7, CHECK), 75, False),
        ("b", (7, CHECK), 75, True),
        ("b", (7, AUDIT), 300, True),
        ("e", (7, AUDIT), 75, True),
    ]
    assert choice.winner.candidate.name == "b"


def test_the_ranking_overrules_the_screening_and_the_audit_only_reports(play):
    errors = {SCREEN: (1, 1.1), RANK: (1.2, 1), CHECK: (1, 5), AUDIT: (1, 9)}
    choice, _ = play(lambda name, at: [tried(errors[at]["ab".index(name)])], opening("ab"))
    assert (choice.winner.candidate.name, choice.winner.effects[0].worst_error) == ("b", 9)


def test_two_methods_are_ranked_and_the_one_that_is_picked_is_checked(play):
    methods = [tried(1 + place / 20, estimator=f"m{place}") for place in range(4)]
    _, log = play(lambda *_: methods, opening("ab"))
    counts = {r.seed[1]: len(r.entry.methods[0]) for _, r in log if r.entry.methods}
    assert counts == {RANK: 2, CHECK: 1, AUDIT: 1}


def test_a_lone_finalist_is_not_ranked_again(play):
    _, log = play(lambda name, _: [tried(1 if name == "a" else 2)], opening("ab"))
    assert entered(log, RANK) == ""


@pytest.mark.parametrize(
    ("covering", "checked", "winner"), [("c", "aabbcc", "c"), ("e", "aabbccdd", "a")]
)
def test_checks_go_on_until_one_covers_or_four_have_failed(play, covering, checked, winner):
    def script(name, _):
        return [tried(2.0 ** (ord(name) - ord("a")), coverage=0.95 if name == covering else 0.5)]

    choice, log = play(script, opening("abcdefghijklmn"))
    assert entered(log, CHECK) == checked
    assert choice.winner.candidate.name == winner


@pytest.mark.parametrize("covers", [True, False])
def test_a_model_is_shown_beside_a_design_that_covers_and_replaces_one_that_does_not(play, covers):
    design = tried(1.4, coverage=0.95 if covers else 0.8)
    model = tried(1, estimator="regression", validity="model")
    choice, _ = play(lambda *_: [design, model], opening("a"))
    assert choice.winner.effects == ((design,) if covers else (model,))
    assert (choice.stronger and choice.stronger.effects) == (None if covers else (design,))
    assert (choice.model_based and choice.model_based.effects) == ((model,) if covers else None)


@pytest.mark.parametrize(("error", "winner"), [(1.4, "b"), (1.6, "a")])
def test_a_stronger_validity_is_looked_for_on_other_designs(play, error, winner):
    methods = {"a": [tried(1, validity="model"), tried(9, estimator="x")], "b": [tried(error)]}
    choice, _ = play(lambda name, _: methods[name], opening("ab"))
    assert choice.winner.candidate.name == winner
    assert (choice.stronger and choice.stronger.candidate.name) == ("b" if winner == "a" else None)


@pytest.mark.parametrize(("error", "winner"), [(0.9, "b"), (1.2, "a")])
def test_the_winner_is_offered_a_balanced_draw(play, error, winner):
    proposers = replace(opening("a"), finishing=(Offers(a="b"),))
    choice, _ = play(lambda name, _: [tried(1 if name == "a" else error)], proposers)
    assert choice.winner.candidate.name == winner


def test_the_last_round_selects_nothing(play):
    def script(name, at):
        return [tried(1 if name == "a" else 0.5 if at == AUDIT else 2)]

    choice, _ = play(script, opening(["a", candidate("b", "own", shown=True)]))
    assert choice.winner.candidate.name == "a"
    assert [each.candidate.name for each in choice.references] == ["b"]


@pytest.mark.parametrize(("gain", "end"), [(1.009, "b"), (1.011, "c")])
def test_a_climb_takes_the_best_step_while_that_gains_one_percent(play, gain, end):
    errors = {"a": 4, "b": 2, "c": 2 / gain, "d": 3, "e": 9}
    stepping = Offers(a="db", b="ac", c="e", d="f")
    proposers = Proposers((Offers(first="a"),), stepping=(stepping,))
    choice, log = play(lambda name, _: [tried(errors[name])], proposers)
    assert entered(log, STEP) == ("adbc" if end == "b" else "adbce")
    assert entered(log, SCREEN) == "a" + end
    assert choice.winner.candidate.name == end


def test_the_end_of_a_climb_is_ranked_even_if_the_screening_places_it_last(play):
    def script(name, at):
        return [tried(1 if name != "z" else 1.2 if at == SCREEN else 0.8)]

    proposers = Proposers((Offers(first="abcde"),), stepping=(Offers(a="z"),))
    assert play(script, proposers)[0].winner.candidate.name == "z"


def test_plain_metis_is_shown_with_a_difference_in_means_even_when_it_wins(play):
    methods = [tried(1), tried(2, estimator="difference")]
    choice, _ = play(lambda *_: methods, opening([candidate("a", "metis", shown=True)]))
    assert choice.winner.effects == (methods[0],)
    assert [each.effects for each in choice.references] == [(methods[1],)]


def test_each_leader_is_refined_once_and_no_candidate_is_screened_twice(play):
    errors = {"a": 5, "b": 6, "c": 7, "d": 4, "e": 9, "f": 3, "g": 8}
    refining, closing = Offers(a="db", b="de", d="f", f="h"), Offers(f="g")
    proposers = Proposers((Offers(first="abc"),), (refining,), closing=(closing,))
    choice, log = play(
        lambda name, _: [tried(errors[name])], proposers, Search(EFFORTS["normal"], 0)
    )
    assert refining.asked == ["a", "b", "d"]
    assert closing.asked == ["fdabce"]
    assert entered(log, SCREEN) == "abcdefg"
    assert choice.winner.candidate.name == "f"


def test_a_candidate_that_breaks_a_limit_cannot_win(play):
    limited = replace(PROBLEM, limits=replace(PROBLEM.limits, max_treated_share=0.06))
    proposers = Proposers((Offers(first="ab"),), (Offers(a="c"),))
    choice, log = play(lambda name, _: [tried(2 if name == "a" else 1)], proposers, problem=limited)
    assert (choice.winner.candidate.name, entered(log, SCREEN)) == ("a", "ab")


def test_a_new_kind_of_candidate_is_one_class_and_one_line():
    """Two villages are very large. Pairs of independent units do as well as individuals."""
    problem = problem_with([40] * 2 + [2] * 20, network={"kind": "none"}, model={"icc": 0})

    class Pairs:
        def propose(self, problem, leaders, search):
            pairs = [unit // 2 for unit in range(problem.population.size)]
            partition = replace(villages_of(problem, "pairs", "searched"), cluster=np.array(pairs))
            yield built(problem, partition=partition)

    proposers = replace(EVERY_PROPOSER, opening=(*EVERY_PROPOSER.opening, Pairs()))
    winner = choose(problem, QUICK, proposers).winner
    assert winner.candidate.partition.name == "pairs"
    assert winner.effects[0].worst_error == pytest.approx(4 / 120)


def test_planning_can_be_cancelled_midway():
    cancel, titles = threading.Event(), []

    def listen(title, done, total):
        titles.append(title)
        if title == "Screening designs" and done == 1:
            cancel.set()

    with reporting(listen), pytest.raises(CancelledError):
        planner.optimize(village_study(), effort="quick", cancel=cancel)
    assert titles[-2:] == ["Screening designs"] * 2


def test_cancelling_during_a_typed_in_design_is_not_taken_for_its_fault():
    cancel, allocations = threading.Event(), []

    def listen(title, done, total):
        if title == "Allocating arms" and done == 0:
            allocations.append(title)
        if len(allocations) == 2:
            cancel.set()

    study = village_study(12, 3, design=TRIAL, compare=[TRIAL | {"name": "mine"}])
    with reporting(listen), pytest.raises(CancelledError):
        planner.optimize(study, effort="quick", cancel=cancel)


def test_the_integer_program_stops_when_cancelled():
    model = ArmModel(PROBLEM, PROBLEM.stated.clusters, sampled=False, individual=False)
    cancel = threading.Event()
    with running(cancel=cancel), pytest.raises(CancelledError):
        cancel.set()
        allocate(model, [(0.0, 1.0)], Capacity(40, 40))


@pytest.mark.parametrize("design", [TRIAL, {"clusters": "none", "treated": 20}])
def test_a_stated_design_gets_the_quick_plan(design):
    study = village_study(12, 4, tied=True, design=design)
    assert plan_stated(study).to_dict() == quick(study).to_dict()


def test_a_stated_design_loads_no_solver():
    script = (
        "import sys\n"
        "from planner.api.planning import plan_stated\n"
        "from tests.helpers import TRIAL, village_study\n"
        "print(plan_stated(village_study(8, 3, design=TRIAL)).design.clusters)\n"
        "print(*sorted({'highspy', 'pymetis', 'pyomo'} & set(sys.modules)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == ["8"]

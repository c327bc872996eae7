"""Every stream of simulated random numbers, by name. The official draw uses none of them.

Each use has its own generator, so that adding draws to one moves no other. A stream's numbers are
part of a plan's identity: changing one changes the plans and results that a seed gives. Give a new
stream a number of its own.

numpy promises only that a bit generator's output never changes. So whatever an estimate, interval
or test rests on takes its numbers through `uniform`, and in blocks of `block_sizes`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats, pieces_of

Seed = tuple[int, ...]

BLOCK_CELLS = 70_000  # Draws x units. Saved plans' results rest on it, so it can never be tuned.


def uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Give numbers in [0, 1): the top 53 of each 64 bits, as a fraction."""
    bits = rng.bit_generator.random_raw(shape)
    bits >>= np.uint64(11)
    return bits.view(np.int64) * 2.0**-53


def block_sizes(draws: int, units: int) -> Iterator[int]:
    """Split draws into the blocks for which each stage takes its numbers at once."""
    return pieces_of(draws, BLOCK_CELLS // max(units, 1))


def _generator(seed: Seed | int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed))


@dataclass(frozen=True)
class Stream:
    """Numbers that follow from the user's seed. `parts` tell apart the tasks of one stream."""

    number: int | None  # None: the seed alone.

    def seed(self, seed: int, *parts: int) -> Seed:
        if self.number is None:
            return (seed, *parts)
        return (seed, self.number, *parts)

    def rng(self, seed: int, *parts: int) -> np.random.Generator:
        return _generator(self.seed(seed, *parts))


@dataclass(frozen=True)
class FixedStream:
    """Numbers that no seed moves, for what belongs to a design or a model and not to one run."""

    number: int = 0

    def rng(self) -> np.random.Generator:
        # The prefix keeps these apart from the streams of any seed that a user gives.
        return _generator((0, 0, 0, self.number) if self.number else 0)


# Planning.
PARTITION_SEARCH = Stream(1)
ENROLMENT_AND_BALANCE = Stream(2)
CLUSTER_CORES = Stream(3)
PARTITION_REFINEMENT = Stream(4)
FOCAL_SEARCH = Stream(5)
TEST_SCREENING = Stream(6)
TEST_POWER = Stream(7)
BALANCED_DRAW = Stream(8)
SURVEY_CLASSES = Stream(9)
SCREENING = Stream(10)
RANKING = Stream(11)
INTERVAL_CHECK = Stream(12)
AUDIT = Stream(13)
STEPPING = Stream(14)
USUAL_PRACTICE = Stream(15)
TREATED_SHARE = Stream(16)
DIVISION = Stream(18)

# After planning.
SIMULATION = Stream(20)
REPLAY = Stream(21)
ATTRITION_TEST = Stream(22)
FOCAL_CLUSTERS = Stream(29)

# Saved plans' results rest on the numbers below. Streams of one sort here start alike, so no one
# computation should need two of them to be independent.
FORECAST_AS_RUN = Stream(None)
SIMULATED_ENDLINE = Stream(None)
FISHER_TEST = Stream(None)
FOCAL_TEST = Stream(None)
EXPORTED_REDRAWS = Stream(None)

MONTE_CARLO_PROBABILITIES = FixedStream()
EXPECTED_DOSES = FixedStream()
TYPICAL_DRAW = FixedStream()
INTERVAL_REDRAWS = FixedStream(1)
COMMUNITIES = FixedStream(2)
HEAVY_TAILS = FixedStream(3)
REPLAYED_COLUMN = FixedStream(4)
COVARIATE_SLOPES = FixedStream(5)
CONTROLLED_ROUNDING = FixedStream(6)
AWAITED_COLUMNS = FixedStream(7)
OTHER_WAVES = FixedStream(15)
EARLIER_ROUNDS = FixedStream(41)
SEATING = FixedStream(42)
ZONE_BORDERS = FixedStream(61)
BALANCE_TEST = FixedStream(20)
TYPICAL_ATTRITION = FixedStream()
NOISE_PROBES = FixedStream()
EIGENVECTOR_START = FixedStream()
STAND_IN_NETWORK = FixedStream()
STAND_IN_COLUMNS = FixedStream(62)
DEMO_DATA = FixedStream()

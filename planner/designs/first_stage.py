from planner.designs.counting import ranks_within, snap  # SHIM # noqa
from planner.designs.two_stage.first_stage import *  # SHIM # noqa

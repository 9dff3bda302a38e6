import copy
from functools import cache

import pandapower.networks
import pytest

from support.ac_reference import two_buses
from support.grid_checks import menagerie
from support.systems import sound_rts24

_OWN = {"rts24": sound_rts24, "menagerie": menagerie, "two_buses": two_buses}


@pytest.fixture(scope="session")
def network():
    """A fresh copy of a named net. Building one takes far longer than copying it."""
    built = cache(lambda name: (_OWN.get(name) or getattr(pandapower.networks, name))())
    return lambda name: copy.deepcopy(built(name))

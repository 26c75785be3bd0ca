import pytest

from sspar.errors import SsparError
from sspar.subsolvers.highs import Highs, tolerances


@pytest.mark.parametrize("settings", [{"no_such_option": 1}, tolerances(1e-11), {"presolve": "perhaps"}])
def test_a_refused_option_is_an_error(settings):
    with pytest.raises(SsparError, match=f"refuses the option {next(iter(settings))}"):
        Highs(settings)

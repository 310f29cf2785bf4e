import pytest

from pixro.errors import InputError
from pixro.support.native import require_compiler
from pixro_tb.hls import compiler


@pytest.fixture(scope="session")
def tools():
    try:
        return compiler.find_ap_types(), require_compiler("CXX")
    except InputError as error:
        pytest.skip(str(error))

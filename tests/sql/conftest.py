import pytest

import databases


def pytest_generate_tests(metafunc):
    """`make test-servers` runs the same tests on real servers."""
    if "database" in metafunc.fixturenames:
        servers = metafunc.config.getoption("--servers")
        names = ["postgres", "mariadb"] if servers else ["sqlite", "duckdb"]
        metafunc.parametrize("database", names, indirect=True, scope="session")


@pytest.fixture(scope="session")
def database(request):
    with getattr(databases, request.param)() as opened:
        yield opened

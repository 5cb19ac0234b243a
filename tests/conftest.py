import gc


def pytest_collection_finish():
    """The garbage collector need not walk through every library that the tests import."""
    gc.freeze()

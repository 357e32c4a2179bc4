from contextlib import contextmanager
from itertools import count

import pytest
from formats.advice import flags_of, readings

from skelchain.formats.api import load, read_sequences
from skelchain.runtime.errors import SkelchainError


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file whose name gives nothing away."""
    numbers = count()

    def write(content):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@contextmanager
def advice_followed(path, options, fitting):
    """The flags that a refusal advises must lead to a sensible reading."""
    try:
        yield
    except SkelchainError as error:
        if " --" in str(error):
            readings(path, fitting | flags_of(options))
        raise


@pytest.fixture
def model(saved):
    def read(content, **options):
        path = saved(content)
        with advice_followed(path, options, {}):
            return load(path, **options)

    return read


@pytest.fixture
def sequences(saved):
    """The sequences in a file, each as its symbols with spaces between and ? for a gap."""

    def read(content, **options):
        path = saved(content)
        with advice_followed(path, options, {"--order": "1"}):
            corpus = read_sequences(path, **options)
            return [" ".join(symbol or "?" for symbol in sequence) for sequence in corpus]

    return read

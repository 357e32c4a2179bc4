"""The compiled tokenizer against Python's own csv, dict and float."""

import csv
import io
import random

import numpy as np
import pytest

from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Strings, Vocabulary, plain_numbers, without_padding
from skelchain.formats.tables.delimited import Dialect, split_lines


@pytest.fixture(autouse=True, params=["compiled", "uncompiled"])
def loops(request):
    if request.param == "uncompiled":
        request.getfixturevalue("uncompiled")


def random_text(rng, pieces, longest):
    return "".join(rng.choices(pieces, k=rng.randint(0, longest)))


@pytest.mark.parametrize("delimiter", [",", "\t", "§"])
def test_rows_are_those_of_the_csv_module(delimiter):
    rng = random.Random(0)
    for _ in range(300):
        text = random_text(rng, ["a", "é", " ", '"', "\n", delimiter, delimiter], 25) + "\n"
        reader = csv.reader(io.StringIO(text + "end"), delimiter=delimiter, skipinitialspace=True)
        *rows, last = reader
        rows = [without_padding(list(map(str.strip, row))) for row in rows]
        batches = split_lines(text.splitlines(keepends=True), Dialect(delimiter))
        if last != ["end"]:
            with pytest.raises(LineError, match="not closed"):
                list(batches)
        else:
            found = [cells for batch in batches for _, cells in batch.rows()]
            assert found == list(filter(None, rows)), text


@pytest.mark.parametrize("separator", [">", "->", "→", " "])
def test_cells_split_as_strings_do(separator):
    rng = random.Random(1)
    cells = [random_text(rng, ["a", "-", ">", " ", "→", "\t"], 9).strip() for _ in range(300)]
    ptr, pieces = Strings.of(cells).split(separator)
    texts = pieces.texts()
    for i, cell in enumerate(cells):
        parts = cell.split() or [""] if separator == " " else cell.split(separator)
        assert texts[ptr[i] : ptr[i + 1]] == [part.strip() for part in parts]


@pytest.mark.parametrize("separator", [">", " > ", "→"])
def test_a_separator_is_found_at_any_place_in_a_long_cell(separator):
    cells = [f"{'?' * left}{separator}{'é' * right}" for left in range(20) for right in range(10)]
    pieces = Strings.of(cells).split(separator)[1].texts()
    assert pieces == [piece for cell in cells for piece in cell.split(separator)]


def test_strings_are_numbered_by_first_use_over_batches():
    rng = random.Random(2)
    vocabulary = Vocabulary()
    numbers = {}
    for size in (0, 10, 3000, 3000):
        texts = [random_text(rng, "abé0", 9) for _ in range(size)]
        wanted = [numbers.setdefault(text, len(numbers)) for text in texts]
        assert vocabulary.codes(Strings.of(texts)).tolist() == wanted
    assert vocabulary.strings().texts() == list(numbers)


def test_numbers_are_those_of_float():
    rng = random.Random(3)
    texts = [random_text(rng, "00123456789..e-+", 7) for _ in range(2000)]
    texts += [f"{rng.random() * 10 ** rng.randint(-30, 30):.{rng.randint(1, 18)}g}" for _ in texts]
    for text, value in zip(texts, plain_numbers(Strings.of(texts)), strict=True):
        try:
            wanted = float(text)
        except ValueError:
            wanted = np.nan
        is_left_to_the_caller = np.isnan(value) and (np.isinf(wanted) or wanted == 0)
        assert value == wanted or (np.isnan(value) and np.isnan(wanted)) or is_left_to_the_caller

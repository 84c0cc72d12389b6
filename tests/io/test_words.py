"""The steps on words, in the extension and in NumPy, against those of Python's own bytes."""

import math
import random
from itertools import compress

import numpy as np
import pytest

import gpuproj as gp
from gpuproj._extension import native
from gpuproj.io import array_words, words
from gpuproj.io.words import Words

from .samples import dense, write_all

needs_extension = pytest.mark.skipif(native is None, reason="the extension is not installed")


@pytest.fixture(params=[pytest.param("extension", marks=needs_extension), "arrays"])
def steps(request, monkeypatch):
    chosen = native.words if request.param == "extension" else array_words
    monkeypatch.setattr(words, "_steps", chosen)


def test_words_are_split_as_bytes_are(steps):
    rng = random.Random(0)
    for size in [*range(200), 5000]:
        letters = rng.choice([b"ab \n", b"abcdefgh ", b"\x01\x08\t\n\v\f\r\x0e\x1f !\x85\xa0\xff"])
        text = bytes(rng.choices(letters, k=size))
        found = Words.split(text)
        lines = [line.split() for line in text.split(b"\n")]
        assert found.texts() == text.split()
        assert found.is_head.tolist() == [k == 0 for line in lines for k in range(len(line))]


@pytest.mark.parametrize("count", [0, 1, 50, 3000, 40_000])
def test_words_are_told_apart_as_a_dict_does(count, steps):
    rng = random.Random(0)
    for longest in (3, 8, 9, 30, 200):
        sizes = [rng.randint(1, longest) for _ in range(count // 4 + 1)]
        stems = [bytes(rng.choices(b"ab\x01\xff", k=size)) for size in sizes]
        texts = [rng.choice(stems)[: rng.randint(1, longest)] for _ in range(count)]
        firsts, codes = Words.split(b" ".join(texts)).distinct()
        found = [texts[k] for k in firsts]
        assert found == list(dict.fromkeys(texts)) and [found[code] for code in codes] == texts
        assert np.array_equal(firsts, np.unique(codes, return_index=True)[1])
        texts.sort()
        run_starts = Words.split(b" ".join(texts)).run_starts()
        assert list(compress(texts, run_starts)) == sorted(found)


def test_numbers_are_rounded_as_float_does(steps):
    rng = random.Random(0)
    texts = ["-0", "+0.", ".5", "1e999", "-1e-999", "2.4703282292062328e-324", "9007199254740993"]
    texts += ["-Infinity", "+inf", "1" * 400, "0." + "0" * 400 + "1e400", "1e" + "9" * 30]
    for _ in range(5000):
        value = rng.uniform(-9, 9) * 10.0 ** rng.randint(-320, 307)
        texts.append(f"{value:{rng.choice('+-')}.{rng.randint(0, 25)}{rng.choice('eEgf')}}")
    found = Words.split(" ".join(texts).encode()).numbers()
    assert found.tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_only_numbers_have_a_value(steps):
    others = b"+ - . +-1 -+1 --1 1e 1e+ e1 .e1 1.2.3 1,5 1_0 0x10 1x nan nan(1) infinit \xd9\xa1"
    *values, last = Words.split(others + b" 1D2").floats()
    assert all(map(math.isnan, values)) and last == 100


@pytest.mark.filterwarnings("ignore")
def test_models_are_read_the_same_by_array_code(tmp_path, monkeypatch):
    def contents(path):
        problem = gp.io.read_problem(path)
        arrays = dense(problem), problem.lower, problem.upper, *problem.bounds
        return [problem.row_names, *(array.tolist() for array in arrays)]

    paths = [path for path in write_all(tmp_path) if path.suffix in (".lp", ".mps")]
    expected = list(map(contents, paths))
    monkeypatch.setattr(words, "_steps", array_words)
    assert len(paths) > 1 and list(map(contents, paths)) == expected


@needs_extension
def test_the_extension_needs_no_padding():
    for size in range(140):
        text = (b"1 22\n1 333333333 " * 9)[:size]
        starts, ends, _ = native.words.split(text)
        firsts, _ = native.words.distinct(text, starts, ends)
        assert native.words.joined(text, starts, ends) == b"\n".join(text.split())
        assert len(firsts) == len(set(text.split()))
        assert len(native.words.decimals(text, starts, ends)) == len(starts)


@needs_extension
@pytest.mark.parametrize("step", ["distinct", "joined", "decimals"])
@pytest.mark.parametrize(("starts", "ends"), [([-1], [1]), ([2], [1]), ([0], [4]), ([0, 2], [1])])
def test_the_extension_refuses_words_outside_the_text(step, starts, ends):
    with pytest.raises((IndexError, ValueError), match=r"within the text|does not fit"):
        getattr(native.words, step)(b"1 2", np.array(starts), np.array(ends))

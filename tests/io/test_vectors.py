"""Vectors, as people save them."""

import gzip
import random
import re

import numpy as np
import pytest
import scipy.io

import gpuproj as gp
from gpuproj.io.numbers import parse_vector

from .samples import told

VALUES = [1.5, -2, 300, np.inf]
CLEAN = "1.5\n-2\n300\nInf\n"

SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Größe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "form feed": CLEAN + "\f",
    "CR": CLEAN.replace("\n", "\r"),
    "title and header": "Limits for run 3\n\nupper\n" + CLEAN,
    "comments and blanks": "# limits\n1.5\n\n -2 # second\n3e2\n+inf",
    "one row": "1.5, -2, 300, inf",
    "brackets": "[1.5 -2. 300. inf]",
    "semicolons": "1,5;-2;300;Inf",
    "column with semicolons": "sep=;\nlimit;\n1,5;\n-2;\n;\n300;\nInf;\n",
    "decimal commas": "1,5\n-2\n300\nInf\n",
    "quoted": '"1,5"\n"-2"\n"300"\n"Inf"\n',
    "pandas": ",0\n0,1.5\n1,-2.0\n2,300.0\n3,inf\n",
    "R": '"","x"\n"1",1.5\n"2",-2\n"3",300\n"4",Inf\n',
    "a row of pandas": ",a,b,c,d\n0,1.5,-2,300,inf\n",
    "printed by R": "[1]   1.5  -2.0 300.0   Inf\n",
    "wrapped by R": "> b\n[1]   1.5  -2.0\n[3] 300.0   Inf\n",
    "wrapped by NumPy": "[  1.5  -2.  300. \n   inf]\n",
    "NumPy's repr": "array([  1.5,  -2. ,\n       300. ,   inf], dtype=float32)\n",
    "a wrapped list": "b = [1.5, -2,\n     300, inf]\n",
    "MATLAB's column": "b = [1.5;\n-2;\n300;\nInf];\n",
    "MATLAB's row": "b = [1.5, -2, 300, Inf]\n",
    "labels": "organ\tlimit\nlung\t1.5\nheart\t-2\nskin\t300\nrest\tInf\n",
    "notes": "limit,note\n1.5,a\n-2,\n300,b c\nInf,d\n",
    "full width": "\uff11\uff0e\uff15\n-2\n300\nInf\n",
    "typeset": "1.5\n\u22122\n0.3D+03\n\u221e\n",
}


@pytest.mark.parametrize("name", SAME)
def test_text_gives_the_clean_files_values(name, tmp_path):
    values, said = told(gp.io.read_vector, tmp_path / "v.csv", SAME[name])
    assert values.tolist() == VALUES
    assert bool(said) == (name in ("comments and blanks", "column with semicolons"))


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("organ,dose\nlung,1.5\nskin,2\nTotal,3.5\n", [1.5, 2], "line 4, 'Total', .* left out"),
        ("Total,3\nlung,1\nskin,2\n", [1, 2], "line 1, 'Total', .* left out"),
        ("a;0,33\nb;0,33\nc;0,33\nSumme;1,00\n", [0.33] * 3, "'Summe', .* left out"),
        ("a,1\nb,2\nSubtotal,3\nc,5\nSubtotal,5\nGrand total,8\n", [1, 2, 5], "line 6"),
        ("a,1\nb,2\nAverage,1.5\n", [1, 2], "'Average', .* left out"),
        ("n,dose\n1,4\n2,5\nTotal,9\n", [4, 5], "'Total', .* left out"),
        ("4,a\n5,b\n9,total\n", [4, 5], "'total', .* left out"),
        ("a,b,Total\n4,5,9\n", [4, 5], "column 3, 'Total', .* left out"),
        ("lung,1\nskin,2\ntotal,7\n", [1, 2, 7], "'total', is read as data"),
        ("lung,1\nskin,2\ntotal dose,7\n", [1, 2, 7], "'total dose', is read as data"),
        ("UK,99\nNorth,12\nSouth,33\nWest,54\n", [99, 12, 33, 54], "line 1 is the sum"),
        ("12\n33\n54\n99\n33\n", [12, 33, 54, 99, 33], "line 4 is the sum"),
        ("12\n33\n54\n100\n", [12, 33, 54, 100], "line 4 is the sum"),
        ("Depot,2023\nNorth,12\nSouth,33\n", [2023, 12, 33], "line 1, 'Depot', is read as data"),
        ("energy,2000\nfat,12\nsalt,33\n", [2000, 12, 33], "^$"),
        ("3\n1.5\n2.5\n7.1\n", [3, 1.5, 2.5, 7.1], "line 1 .* gives the size"),
        ("3\n12\n33\n24\n", [3, 12, 33, 24], "line 1 .* gives the size"),
        ("10\n" + "1\n0\n" * 5, [10, *[1, 0] * 5], "line 1 .* gives the size"),
        ("3\n4\n2\n8\n", [3, 4, 2, 8], "^$"),
        ("0\n12\n33\n24\n", [0, 12, 33, 24], "line 1 .* delete it if it is a header"),
        ("0\n1.5\n-2.25\n", [0, 1.5, -2.25], "line 1 .* delete it if it is a header"),
        ('"0"\n4\n2\n', [0, 4, 2], "line 1 .* delete it if it is a header"),
        ("0\n4\n2\n7\n", [0, 4, 2, 7], "^$"),
        ("0\n60\n120\n20\n80\n140\n", [0, 60, 120, 20, 80, 140], "^$"),
        ("a,4\nb,7\na,1\nb,9\n", [4, 7, 1, 9], "line 3 has the label 'a', as line 1"),
        ("4\n-999\nInf\n2\n", [4, -999, np.inf, 2], "line 2: -999 is read as a value"),
        ("4,-9999.0,7,2\n", [4, -9999, 7, 2], "line 1: -9999.0 is read as a value"),
        ("999\n999\n", [999, 999], "^$"),
        ("demand (x 1000)\n4\n2\n", [4, 2], "line 1: .* gives a scale"),
        ("Shares (%)\nitem,b\nfat,4\nsalt,2\n", [4, 2], "line 1: .* gives a scale"),
        ("a,4,thousand\nb,7,thousand\n", [4, 7], "line 1: 'thousand' gives a scale"),
        ("4\n7 # in millions\n", [4, 7], "line 2: 'in millions' gives a scale"),
        ("".join(f"{6 * k}.0e0\n" for k in range(60)), [*range(0, 360, 6)], "^$"),
        ("0\n22.5\n45\n67.5\n", [0, 22.5, 45, 67.5], "^$"),
        ("0\n90\n45\n135\n", [0, 90, 45, 135], "^$"),
        ("b = 7, 2, 5\n", [7, 2, 5], "^$"),
        ("b = 7\n2\n5\n", [2, 5], "line 1, 'b = 7', is taken for a title"),
        ("n = 2\n9\n5\n", [9, 5], "^$"),
        ("0\nInf\nInf\n", [0, np.inf, np.inf], "^$"),
        ("2\n4,new\n5,old\n", [2, 4, 5], "^$"),
        ("0\n1.003\n1.998\n3.004\n", [0, 1.003, 1.998, 3.004], "^$"),
        ("item,b\nunit,1000\nfat,4\nsalt,7\n", [1000, 4, 7], "line 2, 'unit', .* gives units"),
        ("organ,0\nlung,1.0\nskin,2.5\n", [0, 1, 2.5], "line 1, 'organ', .* if it is a header"),
        ("Year,a,b\n2020,4,2\n", [2020, 4, 2], "column 1, 'Year', is read as data"),
        ("4\n5\n7\n16\n", [4, 5, 7, 16], "line 4 is the sum"),
        ("a,4\nb,5\n,9\n", [4, 5, 9], "line 3 has no label"),
        (",b\n2,1.5\n0,2.5\n1,7\n", [1.5, 2.5, 7], "row numbers are out of order"),
        ("1\n2\n3\n", [1, 2, 3], "^$"),
        ("b = [4,2];\n", [4, 2], "^$"),
        ("b = [4;2;7]\n", [4, 2, 7], "^$"),
        ("dose\n1\n\n3\n", [1, 3], "no value on line 3"),
        ("dose\n\n2\n3\n", [2, 3], "no value on line 2"),
        ('dose\n1\n2\n""\n', [1, 2], "no value on line 4"),
        ("1\n####\n3\n", [1, 3], "no value on line 2"),
        ("1\n\n2\n\n4\n\n", [1, 2, 4], "^$"),
        ("lung,\nskin,2\nrest,3\n", [2, 3], "line 1, 'lung', has no number"),
        ("organ,dose\nlung,low\nskin,2\nrest,3\n", [2, 3], "line 2, 'lung', has no number"),
        ("Doses,\norgan,dose\n,(Gy)\nskin,2\nrest,3\n", [2, 3], "^$"),
        (",2,3\n", [2, 3], "column 1 has no number"),
        ("Run 3\nskin 2.5\n", [2.5], "^FILE: line 1, 'Run 3', is taken for a title.*$"),
        ("lung 5\nrest 1\nskin 2.5\n", [5, 1, 2.5], "line 1, 'lung 5', is read as data"),
        ("lung 2,9\nskin 62,5\n", [9, 5], "'lung 2' is read as a label.*--decimal"),
        ("row 1,9\nrow 2,5\n", [9, 5], "^$"),
        ("a,1\nall,2\nb,3\n", [1, 2, 3], "'all', is read as data"),
        ("a,1\nb,Inf\ntotal,Inf\n", [1, np.inf, np.inf], "'total', is read as data"),
        ("38,-\n60,-\n", [38, 60], "^$"),
        ("38,?\n60,-\n", [38, 60], "^$"),
        ("% made, 10:30, by me\na,38,ok\nb,60,ok\n", [38, 60], "line 1: .* taken for a comment"),
        ("dose,note\n38,\n", [38], "^$"),
        ("#1,5\n#2,7\n", [5, 7], "^$"),
        ("% fat,5\nsalt,7\n", [5, 7], "line 1: '% fat,5' is read as data"),
        ("a,12\n# of vans,33\n#2 oil,5\n", [12, 33, 5], "^$"),
        ("a,12\n# vans,33\nc,5\n", [12, 5], "line 2: .* is taken for a comment"),
        ("a,12\nb,33\nc,54\nTotal demand,100\n", [12, 33, 54, 100], "line 4, .* read as data"),
        ("size,price\n5 kg,3\n10 kg,5\n", [3, 5], "line 2: '5 kg' is taken for text"),
        ("0\n1.0\n2.5\n", [0, 1, 2.5], "delete it if it is a header"),
        ("1.250\n17\n", [1.25, 17], "if it marks thousands"),
        ("1.125\n17\n", [1.125, 17], "^$"),
        ("1.250\n17.000\n", [1.25, 17], "^$"),
        ("1\xa0200\n2\u202f500,5\n75\n", [1200, 2500.5, 75], "^$"),
        ("12\xa0345\xa07\n", [12, 345, 7], "^$"),
        ("- 4\n- 7\n", [4, 7], "line 1: '-' is taken for text"),
        ("Version,3\n\na,4\nb,2\nc,8\n", [3, 4, 2, 8], "line 1: 'Version' stands apart"),
        ("year,need\n2019,\n2020,\n", [2019, 2020], "'need' is empty"),
        ("year,need\n2019,x\n2020,x\n", [2019, 2020], "line 2: 'x' is taken for text"),
        ("a,<=,4\nb,>=,7\n", [4, 7], "line 1: '<=' is taken for text"),
        ("a;1.250\nb;17\n", [1.25, 17], "if it marks thousands"),
    ],
)
def test_what_is_passed_over_or_doubtful_is_told(text, values, warning, tmp_path):
    read, said = told(gp.io.read_vector, tmp_path / "v.csv", text)
    assert read.tolist() == values and re.search(warning, said), said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "line 1.*two values or one"),
        ("1,234;\n5;\n", "line 1.*decimals or thousands"),
        ("1,5;\n2.5;\n", "line 1 has a comma.*line 2 a point"),
        ("1.0 2.0\n3.0 4.0\n", "line 1 has 2 values"),
        ("[1 2 3\n 4 5 6]\n", "line 1 has 3 values.*join the lines"),
        ("[1] 4 2\n[1] 7 9\n", "line 1 has 2 values"),
        ("array([[1, 2],\n       [3, 4]])\n", "line 1 has 2 values"),
        ("[0.5 1.5 2.5 ... 7.5\n 8.5 9.5]\n", "line 1 leaves values out"),
        ("3 1\n4\n2\n8\n", "line 1 .* gives their size"),
        ("3\n4 2 8\n", "line 1 .* gives their size"),
        ("1\n2\nthree\n", "line 3: 'three'"),
        ("1\n#N/A\n3\n", "line 2"),
        ("limit\n#DIV/0!\n3\n", "line 2"),
        ("1.2x10^3\n2\n", "line 1"),
        ("a,$ (5.00)\nb,2\n", "line 1"),
        ("a,1.2 ± 0.1\nb,2\n", "line 1"),
        ("1 million\n2\n", "line 1"),
        ("NaN\n2\n", "line 1"),
        ("1.2.3\n2\n", "line 1"),
        ("1;;3", "line 1.*column 2 is empty"),
        ("a,b,c\n1,2,\n", "line 2.*column 3 is empty"),
        ("a,b,c\n,2,3\n", "line 2.*column 1 is empty"),
        ("organ,dose\nlung,\nskin,2\nrest,3\n", "line 2.*empty"),
        ("organ,dose\nlung,1\nskin,\nrest,3\n", "line 3.*empty"),
        ("organ,dose\nlung,1\nskin,2\nrest,\n", "line 4.*empty"),
        ("n,dose\n1,5\n2,\n3,7\n", "line 3.*empty"),
        ("n\tdose\n1\t5\n2\t\n3\t7\n", "line 3.*empty"),
        ("organ,dose\nlung,-\nskin,2\n", "line 2: '-'"),
        ("cost\n$5\n2\n", "line 2"),
        ("mass\n5kg\n2\n", "line 2"),
        ("n,mass\n1,5 kg\n2,3 kg\n", "line 2: '5 kg'"),
        ("a,5 kg\nb,3 kg\n", "line 1: '5 kg'"),
        ("1\n#NV\n3\n", "line 2"),
        ("1\n2\n=SUM(A1:A2)\n", "line 3"),
        ("1_000\n", "no numbers|line 1"),
        ("", "no numbers"),
        ("lung 5\nskin 2\n", "comma between a label and its value"),
        ("n,dose\n1,-\n2,-\n", "line 2: '-'"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_line(text, message):
    with pytest.raises(gp.InputError, match=message):
        parse_vector(text)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e3])
def test_what_numpy_prints_is_read_whole_or_refused(scale):
    for size in range(2, 40):
        values = scale * np.random.default_rng(size).normal(size=size)
        assert np.allclose(parse_vector(repr(values)), values, 0, 1e-7 * scale)
        counts = {len(line.strip("[]").split()) for line in str(values).splitlines()}
        if len(counts) == 1 and counts != {size}:  # MATLAB would take it for a matrix
            with pytest.raises(gp.InputError, match="join the lines"):
                parse_vector(str(values))
        else:
            assert np.allclose(parse_vector(str(values)), values, 0, 1e-7 * scale)


def test_a_number_with_both_marks_settles_which_is_which():
    assert parse_vector('"1,250.25"\n"2,000"\n3.5\n').tolist() == [1250.25, 2000, 3.5]
    assert parse_vector("a;1.250,25\nb;2.000\nc;3,5\n").tolist() == [1250.25, 2000, 3.5]
    with pytest.raises(gp.InputError, match="line 2: '3,5'"):
        parse_vector("a;1,250.25\nb;3,5\n")


def test_the_decimal_option_settles_it():
    assert parse_vector("lung 2,9\nskin 62,5\n", ",").tolist() == [2.9, 62.5]
    assert parse_vector("1,5\n2,5\n", ",").tolist() == [1.5, 2.5]
    assert parse_vector("1,234;\n5;\n", ".").tolist() == [1234, 5]
    assert parse_vector("1.234,5;\n5;\n", ",").tolist() == [1234.5, 5]


def test_binary_formats(tmp_path):
    column = np.array(VALUES)[:, None]
    np.save(tmp_path / "v.npy", column.astype(">f4"))
    scipy.io.savemat(tmp_path / "v.mat", {"limits": column, "A": np.eye(2)})
    scipy.io.mmwrite(tmp_path / "v.mtx", column)
    for suffix in ("npy", "mat", "mtx"):
        assert gp.io.read_vector(tmp_path / f"v.{suffix}").tolist() == VALUES
    with pytest.raises(gp.InputError, match="one column or one row"):
        gp.io.read_vector(tmp_path / "v.mat", variable="A")


def test_any_doubles_come_back_exactly():
    rng = random.Random(0)
    for _ in range(200):
        values = [rng.gauss(0, 1) * 10.0 ** rng.randint(-30, 30) for _ in range(rng.randint(1, 6))]
        separator, mark = rng.choice(
            [(s, ".") for s in ("\n", ",", " ", "\t")] + [(";", ","), (";\n", ",")]
        )
        text = separator.join(repr(v).replace(".", mark) for v in values) + separator[0]
        assert parse_vector(text).tolist() == values, text

"""A dense matrix as CSV, as people save it."""

import random
import re

import numpy as np
import pytest

import gpuproj as gp

from .samples import dense, told

VALUES = [[1.5, 0, -2], [7, 4, 1]]

SAME = {
    "plain": "1.5,0,-2\n7,4,1\n",
    "spaces": "# from savetxt\n1.5e+00 0 -2\n7 4 1\n",
    "tabs": "x\ty\tz\n1.5\t0\t-2\n7\t4\t1\n",
    "semicolons": "sep=;\n1,5;0;-2;\n7;4;1;\n",
    "quoted": '"1,5","0","-2"\n"7","4","1"\n',
    "brackets": "[[1.5, 0, -2],\n [7, 4, 1]]\n",
    "margins": ",,,,\n,Diet,,,\n,,,,\n,x,y,z,\n,1.5,0,-2,\n,7,4,1,\n,,,,\n",
    "labels and notes": "food,x,y,z,note\nfat,1.5,0,-2,new\nsalt,7,4,1,\n",
    "labels with spaces": "x y z\nfat 1.5 0 -2\nsalt 7 4 1\n",
    "pandas": ",0,1,2\n0,1.5,0,-2\n1,7.0,4,1\n",
    "pandas with names": ",x,y,z\n10,1.5,0,-2\n30,7.0,4,1\n",
    "pandas, saved twice": "Unnamed: 0.1,Unnamed: 0,x,y,z\n3,8,1.5,0,-2\n9,2,7,4,1\n",
    "MATLAB's source": "A = [1.5, 0, -2\n     7, 4, 1]\n",
    "MATLAB's source on one line": "A = [1.5,0,-2;7,4,1];\n",
    "a nested list": "[[1.5, 0, -2], [7, 4, 1]]",
    "wrapped by NumPy": "[[ 1.5  0.\n  -2. ]\n [ 7.   4.\n   1. ]]\n",
    "R": '"","V1","V2","V3"\n"1",1.5,0,-2\n"2",7,4,1\n',
    "R's table": '"V1" "V2" "V3"\n"1" 1.5 0 -2\n"2" 7 4 1\n',
    "a title": "Diet,,\n,,\n1.5,0,-2\n7,4,1\n",
    "a semicolon in a label": "fat; raw,1.5,0,-2\nsalt,7,4,1\n",
    "line breaks in cells": '"a\nb","x\n(g)",y,z\nfat,1.5,0,-2\n"sea\n\nsalt",7,4,1\n',
    "pasted": "```csv\n1.5,0,-2\n7,4,1\n```\n",
    "identifiers": "ID,x,y,z\n1041,1.5,0,-2\n977,7,4,1\n",
    "marks in labels": 'food,x,y,z,note\n"% fat",1.5,0,-2,max\n#2 diesel,7,4,1,ok\n',
    "a mark in a label": "food;x;y;z\n# of vans;1,5;0;-2\nsalt;7;4;1\n",
    "a mark in quotes": 'fat,1.5,0,-2\n"# vans",7,4,1\n',
    "a mark after a margin": "\tfat\t1.5\t0\t-2\n\t# of vans\t7\t4\t1\n",
    "rows commented out": "# x,y,z\n1.5,0,-2\n# 1,2,3\n% 4,5,6\n7,4,1\n",
    "comments among labels": "# size,2,3\nfood,x,y,z\nfat,1.5,0,-2\n# new, raw,,\nsalt,7,4,1\n",
    "figures in labels": "2nd shift,1.5,0,-2,row 1\n1 North,7,4,1,x1\n",
    "sizes as names": "name,x,y,z,note\n5 kg,1.5,0,-2,$5\n10 kg,7,4,1,TRUE\n",
    "commas in headings": '"Diet, 2020"\nfood,"x, 2020",y,z\nfat,1.5,0,-2\nsalt,7,4,1\n',
    "quarters": "food,2020Q1,2020-Q2,2020M07\nfat,1.5,0,-2\nsalt,7,4,1\n",
    "years": "name,2020,2021,2022\nfat,1.5,0,-2\nsalt,7,4,1\n",
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_gives_the_clean_files_matrix(name, tmp_path):
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", SAME[name])
    assert dense(problem).tolist() == VALUES and not said


def test_totals_are_left_out_and_labels_name_the_rows(tmp_path):
    text = ",x,y,z,Total\nfat,1.5,0,-2,-0.5\nsalt,7,4,1,12\nTotal,8.5,4,-1,11.5\n"
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
    assert dense(problem).tolist() == VALUES and problem.row_names == ("fat", "salt")
    assert "line 4, 'Total'" in said and "column 5, 'Total'" in said


@pytest.mark.parametrize(
    ("text", "shape", "warning"),
    [
        ("1,2\n3,-1\n", (2, 2), "^$"),
        ("1,2,3\n4,5,6\n", (2, 3), "^$"),
        ("1,0\n0,1\n1,1\n", (3, 2), "^$"),
        ("1,2\n3,5\n4,7\n", (3, 2), "line 3 is the sum"),
        ("1,-2\n3,1\n4,-1\n", (3, 2), "line 3 is the sum"),
        ("-1,-1,1,-1\n1,1,-1,1\n", (2, 4), "^$"),
        ("1,2,3\n7,5,12\n", (2, 3), "column 3 is the sum"),
        ("1,2\n,\n3,5\n", (2, 2), "no value on line 2"),
        ("1,7,2\n2,5,9\n3,1,1\n", (3, 3), "column 1 counts the rows"),
        ("0,1,2\n7,5,9\n", (2, 3), "line 1 counts the columns"),
        ("x,y,rhs\n1,2,4\n7,5,9\n", (2, 3), "'rhs' is read as a part of the matrix"),
        ("x,y,z\n1,2,\n7,5,\n", (2, 2), "'z' is empty"),
        ("x,y\n1,\n7,\n5,\n", (3, 1), "'y' is empty"),
        ("1,2;\n3,7;\n", (2, 1), "line 1: '1,2' is read as one value"),
        ("7,4,1\n", (1, 3), "^$"),
        ("x1 x2 x3\n1 2\n7 5\n", (2, 2), "'x3' is empty"),
        ("oats milk rice\n1 2 \n7 5 \n", (2, 2), "'rice' is empty"),
        ("My first diet\n1 2\n7 5\n", (2, 2), "^$"),
        ("u,v,w\n1,2,x\n7,5,x\n", (2, 2), "line 2: 'x' is taken for text"),
        ("area,u,v,w\na,..,1,2\nb,..,7,5\n", (2, 2), "line 2: '..' is taken for text"),
        ("area,sex,v,w\na,F,1,2\nb,M,7,5\n", (2, 2), "^$"),
        ("area,v,w,per\na,1,2,t\nb,7,5,t\n", (2, 2), "^$"),
        ("1,2,<=\n7,5,>=\n", (2, 2), "line 1: '<=' is taken for text"),
        ("u,v,w\n1,2,01-Feb\n7,5,03-Apr\n", (2, 2), "'01-Feb' is taken for text"),
        ("u,v,w\n1.2 (0.1),1,2\n4*,7,5\n", (2, 2), "column 1 is left out"),
        ("u,v,w\nnp.float64(1.5),1,2\nnp.float64(2.0),7,5\n", (2, 2), "column 1 is left out"),
        ("a,1,2\nb,9,3\n\nc,4,4\nd,7,5\n", (4, 2), "^$"),
        ("a,1,2\n# b,3,4\nc,7,5\n", (2, 2), "line 2: '# b,3,4' is taken for a comment"),
        ("a,1,2\n# of vans,,\nc,7,5\n", (2, 2), "line 2: .* is taken for a comment"),
        ("% made, 2024, by me\na,1,2\nc,7,5\n", (2, 2), "line 1: .* is taken for a comment"),
        ("a 1.5 2\n# of vans 3 4\nc 7 5\n", (2, 2), "line 2: .* is taken for a comment"),
        ("id,x,y\n11,1,2\n#2 oil,3,4\n15,7,5\n", (2, 2), "line 3: .* is taken for a comment"),
        ("% diet\na,1,2\n% b,7,5\n", (2, 2), "line 3: '% b,7,5' is read as data"),
        ("a,1,2,5 crates\nb,7,5,1 crate\n", (2, 2), "line 1: '5 crates' is taken for text"),
        ("a,1,2,free\nb,7,5,$3\nc,2,2,free\n", (3, 2), "line 2: .* column 4 is left out"),
        ("a,<5,1,2\nb,1/2,7,5\n", (2, 2), "line 1: '<5' is taken for text"),
        ("rent,CHF 5,CHF 6\na,1,2\nb,7,5\n", (2, 2), "line 1: 'CHF 5' is taken for a heading"),
        ("a,12,25\nb,33,41\nTotal all sites,46,66\n", (3, 2), "line 3, .* is read as data"),
        ("a,1,2\nb,3,5\nTOTAL (kg),90,1\n", (3, 2), "line 3, .* is read as data"),
        ("a,1,2\nb,3,5\nAll-purpose flour,90,1\n", (3, 2), "^$"),
        ("Total fat,1,2\nb,3,5\nTotal mass,4,7\n", (3, 2), "with 1 more like it"),
        ("x,y,Row total\n12,25,38\n33,41,74\n", (2, 3), "column 3, .* is read as data"),
        ("total_kg,x,y\n3,1,2\n9,4,5\n", (2, 3), "column 1, 'total_kg', is read as data"),
        ("x,y,SumXY\n1,2,3\n4,5,9\n", (2, 3), "column 3, 'SumXY', is read as data"),
        ("a,1.2,2.5\nb,3.3,4.1\nc,5.4,9.5\n,10.0,16.1\n", (4, 2), "line 4 is the sum"),
        ("12,25,71\n33,41,52\n54,95,13\n100,161,135\n", (4, 3), "line 4 is the sum"),
        ("1,2\n3,5\n5,7\n", (3, 2), "^$"),
        ("0,1\n1,0\n", (2, 2), "^$"),
        ("name,0,1\na,4,2\nname,0,1\nb,3,9\n", (3, 2), "line 3 repeats the header"),
        (",x,y\n0,4,2\n1,3,9\n0,1,5\n1,8,8\n", (4, 2), "line 4 has the label '0', as line 2"),
        ("fat,4,2\nfat,3,9\nsalt,1,1\n", (3, 2), "^$"),
        ("A,low,4.5,2\n,high,3,9\nB,low,1,1\n,high,6,5\n", (4, 2), "^$"),
        ("x,y\n540,2\n-999,9\n310,1\n", (3, 2), "line 3: -999 is read as a value"),
        ("x,y\n-540,2\n-999,9\n310,1\n", (3, 2), "^$"),
        ("x,y\n540,2\n999,9\n310,1\n", (3, 2), "^$"),
        ("0,1\n4,0\n0,7\n", (3, 2), "^$"),
        ("x,y\n3,2\n4,2\n3,9\n1,7\n", (4, 2), "^$"),
        ("name,x,y\nbudget,1000,1000\nunits,3,5\n", (2, 2), "^$"),
        ("Year,x\n2020,1\n2024,3\n", (2, 2), "column 1, 'Year', is read as data"),
        ("name,x,part_id\na,1,1001\nb,3,1005\n", (2, 2), "column 3, 'part_id', is read"),
        ("2020,1\n2021,3\n2022,9\n", (3, 2), "column 1 is read as data"),
        ("cost,x\n1005,1\n1001,3\n1017,9\n", (3, 2), "^$"),
        ("x1,x2\n1001,1\n1005,3\n1017,9\n", (3, 2), "^$"),
        ("Product,10,20,50\na,1,2,7\nb,3,4,5\n", (3, 3), "line 1, 'Product', is read as data"),
        ("Gy,10,20,50\na,1.5,2.1,0.7\nb,3.5,4.2,0.5\n", (3, 3), "line 1, 'Gy', is read as data"),
        ("Labour,2,3,8\nsteel,1,2,7\nwood,3,4,5\n", (3, 3), "^$"),
        ("r1,10,20,50\nr2,1,2,7\nr3,3,4,5\n", (3, 3), "^$"),
    ],
)
def test_what_is_doubtful_is_told(text, shape, warning, tmp_path):
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
    assert problem.shape == shape and re.search(warning, said), said


HEADER = "area,x,y,z\n"
AREAS = "North,12,25,7\nSouth,33,41,9\nWest,54,95,13\n"
BARE = "12,25,7\n33,41,9\n54,95,13\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (HEADER + "UK,99,161,29\n" + AREAS, "line 2 is the sum of those after it"),
        (HEADER + "UK,99,161,10\n" + AREAS, "line 2 is the sum of those after it"),
        ("food,UK,Wales,rest\na,37,12,25\nb,74,33,41\n", "column 2 is the sum of those after"),
        (HEADER + AREAS + "Mainland,99,161,29\nIsle,3,4,8\n", "line 5 is the sum of those before"),
        (HEADER + "Isle,3,4,8\nMainland,99,161,29\n" + AREAS, "line 3 is the sum of those after"),
        (BARE + "99,161,29\n33,53.67,9.67\n", "line 4 is the sum"),
        (BARE + "33,53.67,9.67\n", "line 4 is the mean"),
        ("1.2,2.5\n3.3,4.1\n4.6,6.6\n", "line 3 is the sum"),
        ("1.23,2.51\n3.34,4.12\n4.6,6.6\n", "line 3 is the sum"),
        ("1234,2512\n3341,4127\n4600,6600\n", "line 3 is the sum"),
        (HEADER + AREAS + "Weighted average,40,60,10\n", "line 5, 'Weighted average', is read"),
        (HEADER + AREAS + "Total demand,400,60,10\n", "line 5, 'Total demand', is read"),
        (HEADER + AREAS + "Std. Dev.,21,36.7,3.1\n", "line 5, 'Std. Dev.', is read"),
        (HEADER + AREAS + "of which: coast,5,9,1\n", "line 5, 'of which: coast', is read"),
        (HEADER + AREAS + ",400,60,10\n", "line 5 has no label"),
        (",a,a,b\n,1,2,1\n" + AREAS, "line 2 has no label"),
        ("Dose,10,20,50\nlung,1,2,7\nskin,3,4,5\n", "line 1, 'Dose', is read as data"),
        ("Machine,1,2,3\nlathe,4,2,7\nmill,3,9,5\n", "line 1, 'Machine', counts the columns"),
        ("Dose,0.5,1.0,1.5,2.0\nlung,13,2,7,9\nskin,3,14,5,1\n", "line 1, 'Dose', is read"),
        ("Land,2022,2021,2020\n" + AREAS, "line 1, 'Land', is read as data"),
        ("Land,2019,2023\na,1,5\nb,7,2\n", "line 1, 'Land', is read as data"),
        (",Output,,\nRegion,2019,2020,2021\n" + AREAS, "line 2, 'Region', is read as data"),
        ("10,20,30,40\n1.5,2.2,0.3,4.1\n3.1,0.2,7.7,1.2\n", "line 1 is read as data"),
        ("Depot,oats,milk\n101,4,2\n205,3,9\n317,1,1\n", "column 1, 'Depot', is read as data"),
        ("Depot,oats,milk\n3,4,2\n7,3,9\n12,1,1\n15,2,8\n", "column 1, 'Depot', is read as data"),
        ("State,key2,x\nAL,01,4\nAK,12,3\nAZ,04,1\n", "column 2, 'key2', is read as data"),
        ("x,y,n\n4,2,1\n3,9,2\n7,7,3\n1,8,4\n5,5,5\n", "column 3, 'n', is read as data"),
        ("level_0,x,y\n0,4,2\n1,3,9\n", "column 1, 'level_0', is read as data"),
        (",,x,y\nA,1,4,2\nA,2,3,9\nB,1,1,1\n", "column 2 has no heading"),
        ('"x","y"\n"7",4,2\n"3",3,9\n', "column 3 has no heading"),
        ("   x  y\n7  4  2\n3  3  9\n", "column 1 is read as data"),
        (HEADER + AREAS + "% old,1,2,3\n", "line 5: '% old,1,2,3' is read as data"),
        (HEADER + "// old,1,2,3\n" + AREAS, "line 2: '// old,1,2,3' is read as data"),
        (HEADER + AREAS + "Upper bound,5,9,1\n", "the row 'Upper bound' is read as a part"),
        ("name,x,y,Capacity (h)\na,4,2,70\nb,3,9,80\n", "the column 'Capacity (h)' is read"),
        ("0,1\n4,2\n3,9\n", "line 1 counts the columns"),
        ("0,1\n4,2.5\n0,0.5\n", "line 1 counts the columns"),
        ("1,2\n14,22\n31,19\n", "line 1 counts the columns"),
        ("1,2,3\n4,2,7\n3,9,5\n", "line 1 counts the columns"),
        ('"1","2"\n4,2\n3,9\n', "line 1 is read as data; delete it if it is a header"),
        ("3 2\n4 2\n3 9\n1 7\n", "line 1 is read as data; delete it if it gives the size"),
        (
            "3 4 3\n1 1 4.5\n2 4 1\n3 1 7\n",
            "line 1 is read as data; delete it if it gives the size",
        ),
        (HEADER + "Unit,1000,1,60\n" + AREAS, "line 2, 'Unit', is read as data; if it gives units"),
        ("x,y,z\n1000,1000,1\n" + BARE, "line 2 is read as data; if it gives units"),
        (
            HEADER + AREAS + "\nSouth,1,5,2\nNorth,8,3,3\n",
            "line 6 has the label 'South', as line 3",
        ),
        ("area,1,2\na,4,2\narea,1,2\nb,3,9\n", "line 3 has the label 'area', as line 1"),
        ("g,k,x\nA,1,4\nA,2,3\nA,3,1\nB,1,7\nB,2,7\n", "column 2 tells apart rows of one label"),
        ("g,k,x\nA,20,4\n,10,3\nB,20,1\n,10,7\n", "column 2 tells apart rows of one label"),
        ("g,k,x\n1,5,4\n1,7,3\n2,5,9\n2,7,1\n", "columns 1 and 2 list every pair"),
        (HEADER + AREAS + "East,9999,4,9999\n", "line 5: 9999 is read as a value, with 1 more"),
        ("4,999999\n7,999999\n", "line 1: 999999 is read as a value"),
        ("1 1 4.5\n3 1 1.5\n3 2 2.5\n2 3 7.1\n4 3 1.2\n", "line 1 heads a list of entries"),
        ("# type: sparse matrix\n1 1 4\n2 2 7\n", "line 2 heads a list of entries"),
        ("to,food,kg\nA,oats,4\nA,milk,2\nB,oats,9\nB,milk,1\n", "line 1 heads a list of"),
        (HEADER + AREAS + ",,,\nPrice,3,4,2\n", "line 6: 'Price' stands apart"),
        ("Year,u,v\n2019.0,4,2\n2021.0,3,9\n", "column 1, 'Year', is read as data"),
        ("time,u,v\n0.0,14,2\n0.1,3,9\n0.2,7,7\n0.3,5,1\n", "column 1, 'time', is read as"),
        ("u\tv\n1.200\t350\n2.400\t75\n", "if it marks thousands"),
        ("i,j,value\n1,1,4.5\n1,2,2\n2,2,9\n", "line 1 heads a list of entries"),
    ],
)
def test_what_may_not_be_data_is_kept_and_told(text, warning, tmp_path):
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
    figures = re.findall(r"(?<![\w.])\d[\d.]*", text)
    assert dense(problem).ravel().tolist() == list(map(float, figures)) and warning in said, said


SCALES = [
    "in thousands", "x 1000", "(x1000)", "\u00d71,000", "in %", "(000s)", "£'000", "USD million",
    "in 1000 t", "$m", "(thousand tonnes)", "in Tsd. EUR", "x 10^3",
]  # fmt: skip


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("text", "line"),
    [
        ('"Output {}"\n\n' + HEADER + AREAS, 1),
        ('area,x,"Output {}",z\n' + AREAS, 1),
        (HEADER + ',"{}",t,t\n' + AREAS, 2),
        (HEADER + AREAS.replace("South", '"South {}"'), 3),
        (BARE + "# all {}\n", 4),
    ],
)
def test_a_scale_is_told_and_not_applied(scale, text, line, tmp_path):
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text.format(scale))
    assert dense(problem).tolist() == [[12, 25, 7], [33, 41, 9], [54, 95, 13]]
    assert re.search(f"line {line}: .* gives a scale", said), said


@pytest.mark.parametrize(
    "name", ["x1000", "Thousand Oaks", "fat (%)", "parts per million", "grid 20 x 1000", "in 2000"]
)
def test_a_name_is_no_scale(name, tmp_path):
    text = f"area,{name},y\n{name},4,2\nWest,3,9\n"
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
    assert dense(problem).tolist() == [[4, 2], [3, 9]] and not said


def test_a_total_above_a_long_table_is_told(tmp_path):
    rows = np.random.default_rng(0).integers(1, 99, (500, 3))
    np.savetxt(tmp_path / "a.csv", [rows.sum(axis=0), *rows], "%d", ",")
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv")
    assert problem.shape == (501, 3) and "line 1 is the sum of those after it" in said


CLEAN = {
    "reals": lambda rng, m, n: rng.normal(size=(m, n)),
    "rounded": lambda rng, m, n: rng.uniform(0, 5, (m, n)).round(1),
    "digits": lambda rng, m, n: rng.integers(0, 10, (m, n)),
    "signed": lambda rng, m, n: rng.integers(-5, 6, (m, n)),
    "0 and 1": lambda rng, m, n: rng.integers(0, 2, (m, n)),
    "identity": lambda rng, m, n: np.eye(m, dtype=int),
    "incidence": lambda rng, m, n: rng.permuted([[1, -1] + [0] * (m - 2)] * n, axis=1).T,
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_tables_keep_their_rows_and_are_seldom_doubted(kind, tmp_path):
    rng, doubted = np.random.default_rng(0), 0
    for _ in range(200):
        a = CLEAN[kind](rng, rng.choice([2, 3, 4, 6, 12]), rng.integers(2, 7))
        rows = [list(map(str, row)) for row in a.tolist()]
        if rng.random() < 0.5:
            rows.insert(0, ["x" * (j + 2) for j in range(a.shape[1])])
        if rng.random() < 0.5:
            rows = [["r" * (i + 2), *row] for i, row in enumerate(rows)]
        problem, said = told(gp.io.read_problem, tmp_path / "a.csv", "\n".join(map(",".join, rows)))
        assert np.array_equal(dense(problem), a), rows
        doubted += bool(said)
    assert doubted <= 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2: the cell in column 2 is empty"),
        ("1,2,3\n4,5\n", "line 2: the cell in column 3 is empty"),
        (",2,3\n4,5,6\n", "line 1: the cell in column 1 is empty"),
        ("1 2 3\n4 5\n", "line 2 has 2 cells"),
        (HEADER + AREAS + "\n" + HEADER + AREAS, "line 6 repeats the header"),
        ("2,3\n4,2,7\n3,9,5\n", "line 1 .* gives their size"),
        ("2\n4 2 7\n3 9 5\n", "line 1 .* gives their size"),
        (HEADER + AREAS + "\nSource: census\n", "line 6: .* if it is a note"),
        ("1,2\n,, # gap\n7,4\n", "line 2 has no value"),
        ("geo,x,y\nAT,4,:\nBE,3,:\n", "line 2: ':'"),
        ("1,2\n3,n/a\n", "line 2: 'n/a'"),
        ("1,2\nx,y\n3,4\n", "line 2: 'x'"),
        ("1,2,<=,3\n4,5,<=,6\n", "line 1: '<='"),
        ("1,000,2\n3,000,4\n", "line 1.*thousands"),
        ("1,2\n3,Inf\n", "finite"),
        ('"a\nb",1,2\nc,3,\n', "line 3: the cell in column 3 is empty"),
        ('a,1,2\n",3,4\n",5,6\n', "line 2 has a quotation mark"),
    ],
)
def test_what_is_missing_or_wrong_names_its_line(text, message, tmp_path):
    with pytest.raises(gp.InputError, match=message):
        told(gp.io.read_problem, tmp_path / "a.csv", text)


@pytest.mark.parametrize("cell", ["$5", "5 kg", "5g", "5 EUR", "CHF 5.00", "2.5 kWh/t", "TRUE"])
@pytest.mark.parametrize("row", ["{},1,2", "a,{},1", "a,1,{}", "1,2,{}"])
@pytest.mark.parametrize("index", ["", "0,"])
def test_a_column_of_quantities_names_its_line(cell, row, index, tmp_path):
    text = "index," * bool(index) + "u,v,w\n" + f"{index}{row.format(cell)}\n" * 2
    with pytest.raises(gp.InputError, match=r"line 2: .* is not a number"):
        told(gp.io.read_problem, tmp_path / "a.csv", text)


def test_an_empty_cell_or_a_total_never_passes_in_silence(tmp_path):
    rng = random.Random(0)
    for _ in range(300):
        m, n = rng.randint(3, 5), rng.randint(1, 4)
        a = np.array([[rng.randint(20, 999) / 4 for _ in range(n)] for _ in range(m)])
        separator, has_labels, has_header = rng.choice(",;\t"), *rng.choices([0, 1], k=2)
        rows = [[f"r{i}"] * has_labels + list(map(str, row)) for i, row in enumerate(a.tolist())]
        header = [["name"] * has_labels + [f"x{j}" for j in range(n)]] * has_header

        def read(rows, separator=separator, n=n):
            text = "".join((separator.join(row) or '""') + "\n" for row in rows)
            if n == 1:
                values, said = told(gp.io.read_vector, tmp_path / "a.csv", text)
                return values[:, None], said
            problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
            return dense(problem), said

        values, said = read(header + rows)
        assert np.array_equal(values, a) and not said, rows
        values, said = read([*header, *rows, ["Total"] * has_labels + list(map(str, a.sum(0)))])
        assert said and len(values) == m + (not has_labels), rows
        rows[rng.randrange(m)][has_labels + rng.randrange(n)] = ""
        try:
            assert "line" in read(header + rows)[1], header + rows
        except gp.InputError as error:
            assert re.search("line .* empty", str(error)), header + rows


@pytest.mark.parametrize(
    "text",
    [
        "A = [7,2;3,9]  # demo",
        "[[7, 2], # a\n [3, 9]]\n# end",
        "A := [[7, 2], [3, 9]],",
        "A = 7 2\n3 9",
    ],
)
def test_what_stands_around_an_array_changes_nothing(text, tmp_path):
    problem, said = told(gp.io.read_problem, tmp_path / "a.csv", text)
    assert dense(problem).tolist() == [[7, 2], [3, 9]] and not said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = -[\n7 2\n3 9\n]", "a sign or a factor"),
        ("A = 1e3*[7 2\n3 9];", "a sign or a factor"),
        ("[7,2],[3,9]", "not one whole array"),
        ("[7,2;3,9]\n\nsource: me", "not one whole array"),
    ],
)
def test_an_array_within_more_is_refused(text, message, tmp_path):
    with pytest.raises(gp.InputError, match=f"line 1 .*{message}"):
        told(gp.io.read_problem, tmp_path / "a.csv", text)


def test_a_mean_above_a_deviation_is_told(tmp_path):
    rows = np.random.default_rng(0).uniform(10, 900, (6, 4)).round(2)
    np.savetxt(tmp_path / "a.csv", [*rows, rows.mean(axis=0), rows.std(axis=0)], "%.2f", ",")
    assert "line 7 is the mean" in told(gp.io.read_problem, tmp_path / "a.csv")[1]

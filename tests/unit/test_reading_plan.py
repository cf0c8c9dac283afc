"""Each kind of file that can be misread: the sample in tests/data/files, and others of its kind."""

import json
from pathlib import Path

import pytest

from tests.support import files
from tests.support.files import essentials

decide = files.decide
SAMPLES = Path(__file__).parents[1] / "data" / "files"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "_keys"])
def test_each_sample_gives_its_right_result(cli, name, tmp_path, monkeypatch):
    monkeypatch.chdir(SAMPLES)
    right = EXPECTED[name]
    flags = [tmp_path / "state" if flag == "STATE" else flag for flag in right["flags"]]
    for path in right.get("runs", [name]):
        status, out, err = cli("decide", path.replace("$PWD", str(SAMPLES)), *flags)
    tests = [list(test) for test in essentials(map(json.loads, out.splitlines()))]
    err = err.replace(name, "").lower()

    def says(key):
        every, some = right.get(key, []), right.get(f"{key}_any", [""])
        return all(w.lower() in err for w in every) and any(w.lower() in err for w in some)

    assert not [test for test in tests if test in right.get("never_tested", [])]
    if status and any(key.startswith("or_message") for key in right):
        assert says("or_message_has")
    else:
        assert says("message_has")
        assert tests == right.get("tests", right.get("last_run_tests", tests))
        assert [test[1] for test in tests] == right.get("ids_tested", [test[1] for test in tests])


TITLES = [
    *("Pr(>|t|)", "Pr(>F)", "Pr...z..", "P>|z|", "PR(>F)", "Pr > ChiSq", "Prob > |t|", "ProbF"),
    *("Sig.", "Asymp. Sig. (2-sided)", "Two-Sided p", "p-unc", "P_BOLT_LMM", "raw_p", "p_val"),
]
READ = {
    **{title: (f"z\t{title}\tpadj\n9\t0.01\t.02\n9\t0.1\t.1\n", [0.01, 0.1]) for title in TITLES},
    "regenie": ("CHROM GENPOS LOG10P\n1 5 2\n1 6 0\n1 7 >300\n", [0.01, 1, 1e-300]),
    "minus log": ("id;-log10(p)\na;2,0\nb;1\n", [0.01, 0.1]),
    "plain log": ("id,log10_p\na,-2\nb,-1\n", [0.01, 0.1]),
    "p beside its log": ("P,LOG10P\n0.3,0.52\n", [0.3]),
    "per cent": ("id,p (%)\na,50\nb,1%\n", [0.5, 0.01]),
    "a flag called sig": ("id,pval,sig\na,0.01,1\nb,0.5,0\n", [0.01, 0.5]),
    "proportions": ("p_control,p_treatment,pval\n.1,.2,.3\n", [0.3]),
    "side questions": ("SNP P P_HWE HetPVal\na .3 .1 .2\n", [0.3]),
    "the exact name": ("p,p_value,p_cuped\n.1,.2,.3\n", [0.2]),
    "z is no stand-in": ("id,z,p\na,9,NA\nb,1,0.5\n", [0.5]),
    "t and df": ("id,t,df\na,0,7\n", [1]),
    "bounds": (
        "p\n< 2e-16 ***\np<.001\n\u22640.05\n>.99\n.03*\n<5%\n",
        [2e-16, 1e-3, 0.05, 1, 0.03, 0.05],
    ),
    "bounds with commas": ("id;p\na;<0,001\nb;,000\n", [0.001, 0.0005]),
    "zeros": ("p\n0.0000\n0.00%\n0\n0.0\n0.00E+00\n", [5e-5, 5e-5, 0, 0, 0]),
    "a rounded column": (
        "p\n0.0\n" + "".join(f"0.{n}1\n" for n in (30, 71, 12, 93, 54, 25, 86, 47, 68, 19)),
        [0.0005, 0.301, 0.711, 0.121, 0.931, 0.541, 0.251, 0.861, 0.471, 0.681, 0.191],
    ),
    "json bounds": ('{"p":"<.01"}\n{"p_value":0.000}\n{"pValue":0.5,"x":NaN}\n', [0.01, 5e-4, 0.5]),
    "json logs": ('[{"LOG10P":2},{"LOG10P":1.0}]', [0.01, 0.1]),
    "json late keys": ('{"id":1}\n' * 1500 + '{"P.Value":0.5}\n', [0.5]),
    "json items": ('{"tests":[{"pValue":0.1},{"p":"<.2"}]}\n[{"p":0.3}]\n', [0.1, 0.2, 0.3]),
    "comment in the same format": (
        "# id, p, z, df\nscore,pval\n.9,.1\n# p, z\n.8,.2\n",
        [0.1, 0.2],
    ),
    "settings above": ("p,0.05\nalpha,0.05\n\nid,lift,p\na,.9,.1\n", [0.1]),
    "padded title": ("P-values,\n2026,\nid,p\na,.1\nb,.2\n", [0.1, 0.2]),
    "long preamble": ("##INFO=<p, z>\n" * 150 + "#ID\tP\na\t.1\n", [0.1]),
    "numpy": ("# beta p\n0.9 0.1\n0.8 0.2\n", [0.1, 0.2]),
    "title over two lines": ('id,"p\nvalue"\na,.1\n', [0.1]),
    "header respelt": ("id,p_value\na,.1\nID,P-Value\nb,.2\n", [0.1, 0.2]),
    "ids like titles": ("id,p\np,.1\nz,NA\nt,.2\n", [0.1, 0.2]),
    "row names by commas": ('"stat","p"\n"a",0.9,0.1\n"b",0.8,0.2\n', [0.1, 0.2]),
    "row names, last empty": ("stat\tp\tq\na\t3.2\t.1\t\nb\t-2\t.2\t\n", [0.1, 0.2]),
    "row names and gaps": ('"stat" "p" "q"\n"a" 3 .1 \n"b"  .2 .3\n"c" 1 .3 .4\n', [0.1, 0.2, 0.3]),
    "closing delimiter": ("id\tp\tq\na\t.1\t.3\t\nb\t.2\t.4\t\n", [0.1, 0.2]),
    "a cell short among spaces": ("id stat p or\na 1 .1 .5\nb .2 .5\nc 1 .3 .5\n", [0.1, 0.3]),
    "ditto marks": ('id\tnote\tp\na\t"x\t.1\nb\ty\t.2\nc\tz"\t.3\n', [0.1, 0.2, 0.3]),
    "a quote that closes early": ('id\tnote\tp\na\t"big" sale\t.1\n', [0.1]),
    "a backslash at the end": ('id,dir,p\na,"C:\\",.1\nb,"x ""y""",.2\n', [0.1, 0.2]),
    "backslashed at the end": ('id,note,p\na,"5\\"",.1\nb,"6\\"",.2\n', [0.1, 0.2]),
    "totals over a note": ("id,p\ntotal,.1\nb,.2\nGrand Total,.3\n\nSource: us,\n", [0.1, 0.2]),
    "a total without ids": ("arm,p\nweb,.1\nTOTAL,.3\n", [0.1]),
    "subtotals": ("area,id,p\nx,a,.1\nSubtotal,,.3\ny,b,.2\n", [0.1, 0.2]),
    "other marks for no id": ("id,p\nNA,.1\nNA,.2\n-,.3\n-,.4\n", [0.1, 0.2, 0.3, 0.4]),
    "an unused doubt": ('p;control_n\n0;"12,000"\n', [0]),
    "looks' columns": ("n,N,type,final,p\n1.000,x,start,?,.1\n", [0.1]),
}


@pytest.mark.parametrize("kind", READ)
def test_other_files_are_read_right(decide, kind):
    content, p_values = READ[kind]
    status, decisions, err = decide(content)
    assert status == 0, err
    assert [decision["p_value"] for decision in decisions] == pytest.approx(p_values, abs=0)


# The file, the flags that its refusal must name, their values, and what is then tested.
SETTLED = [
    ("id,z_score,p_cuped\na,9,.2\n", "--map", "p_value=p_cuped", [0.2]),
    ("id,z_score,p_cuped\na,0,.2\n", "--map", "p_value=", [1]),
    ("Sig.,t,df,Sig. (2-tailed)\n.7,2,9,.1\n", "--map", "p_value=Sig. (2-tailed)", [0.1]),
    ("p_wald,p_lrt\n.1,.2\n", "--map", "p_value=p_lrt", [0.2]),
    ("id,x,y,z\na,1,2,0\n", "--map", "z_statistic=z", [1]),
    ("DF,Estimate,tValue\n1,2,0\n", "--map", "degrees_of_freedom=DF", [1]),
    ("id,logP\na,2\n", "--map", "neg_log10_p=logP", [0.01]),
    ("id,P\na,2\nb,3\n", "--map", "neg_log10_p=P", [0.01, 0.001]),
    ("id,padj\na,.2\n", "--map", "p_value=padj", [0.2]),
    ("name,score\na,.2\n", "--map", "p_value=score", [0.2]),
    ("id,tstat,nu\na,0,3\n", "--map", "degrees_of_freedom=nu", [1]),
    ('{"id":1,"stats":{"sig":0.2}}\n', "--map", "p_value=stats.sig", [0.2]),
    ('{"z":3,"p_cuped":0.2}\n', "--map", "p_value=p_cuped", [0.2]),
    ("id,e_value\na,4\n", "--procedure", "e_lond", [0.25]),
    ("a\tp\tq\nx\t.1\t.2\t\n", "--row-names", "no", [0.1]),
    ("gene,score,p\na,.1,.2\nname,p,other\nb,.3,.001\n", "--header-line", "3", [0.3]),
    ("id,p\na,.1\npval,gene\n.2,b\n", "--header-line", "3", [0.2]),
    ('id,n,p\na,"x,.1\nb,y",.2\n', "--quotes", "none", [0.1, 0.2]),
]


@pytest.mark.parametrize(("content", "flag", "value", "p_values"), SETTLED)
def test_a_doubt_stops_the_file_and_names_the_flag_that_settles_it(
    decide, content, flag, value, p_values
):
    status, decisions, err = decide(content)
    assert (status, decisions, len(err.splitlines())) == (1, [], 1)
    assert flag in err
    assert [decision["p_value"] for decision in decide(content, flag, value)[1]] == p_values


@pytest.mark.parametrize(
    "content",
    ['{"id":{"0":"a"},"p_value":{"0":0.1}}', '{"p_value":[0.1]}', '{"results":[{"p":0.1}]}'],
)
def test_json_that_wraps_its_tests_is_refused_whole(decide, content):
    status, _, err = decide(content)
    assert (status, "one object per test" in err) == (1, True)


@pytest.mark.parametrize("content", ["id,z\na,1\n", '{"id":"a","z":1}\n'])
def test_a_named_column_that_is_absent_is_an_error(decide, content, tmp_path):
    (config := tmp_path / "c.toml").write_text('[mapping]\np_value = "gone"')
    for flags in ["--map", "p_value=gone"], ["--map", "id=gone"], ["--order-by", "gone"]:
        status, _, err = decide(content, *flags)
        assert (status, "'gone'" in err) == (1, True)
    assert "'gone'" in decide(content, "--config", config)[2]
    assert decide(content, "--map", "pvalue=z")[0] == 2


def test_a_flag_beats_the_mapping(decide, tmp_path):
    (config := tmp_path / "c.toml").write_text('[mapping]\nid = "{a}-{b}"\np_value = "stats.p"')
    flags = "--config", config, "--map", "id=name", "--map", "p_value=mine"
    for content in "name,mine\nx,.2\n", '{"name":"x","mine":0.2,"stats":{"p":0.9}}':
        assert essentials(decide(content, *flags)[1]) == [("default", "x", 0.2)]


def test_the_plan_is_one_line_and_the_summary_counts_every_row(decide):
    content = "Export\nID;P-Value;padj\na;<0,01;1\n\n# note\nID;P-Value;padj\n.;0,000;1\n"
    plan, summary = decide(content)[2].splitlines()
    assert plan.endswith(
        "input: CSV with semicolons, utf-8, header on line 2 (1 line above it skipped); "
        "reading id from 'ID', p_value from 'P-Value'; not reading 'padj'"
    )
    assert summary.split("; ")[1:] == [
        "1 p-value given as a bound and tested at it",
        "1 rounded zero tested at the bound (.000 is under .0005)",
        "1 missing id replaced by the row's position",
        "1 empty row skipped",
        "1 comment skipped",
        "1 repeated header skipped",
    ]


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Größe – “neu” 5 € m²"),  # noqa: RUF001
        ("cp1250", "mały koszyk, duża zniżka"),
        ("cp1251", "новая кнопка оплаты на главной странице"),
        ("cp932", "新しいボタンの表示テスト"),
    ],
)
def test_a_code_page_is_read_and_named_however_late_it_shows(decide, monkeypatch, page, name):
    monkeypatch.setattr("fdrstream.files.source._CHUNK_BYTES", 1 << 14)
    for padding in 0, 2500:
        content = "id;note;p\n" + "a;a note;0.5\n" * padding + f"{name};;0.1\n"
        _, decisions, err = decide(content.encode(page))
        assert (decisions[-1]["id"], f"{page} assumed" in err) == (name, True)


def test_a_missing_value_that_is_declared_is_not_a_rounded_zero(decide, tmp_path):
    (config := tmp_path / "c.toml").write_text(
        '[select]\nmissing = { p_value = [0] }\nskip = { arm = ["control"] }'
    )
    rows = [("a", "0.000"), ("control", "0.1"), ("b", "0.2")]
    table = "arm,p_value\n" + "".join(f"{arm},{p}\n" for arm, p in rows)
    for content in table, "".join(f'{{"arm":"{arm}","p_value":{p}}}\n' for arm, p in rows):
        _, decisions, err = decide(content, "--config", config)
        assert [decision["p_value"] for decision in decisions] == [0.2]
        assert "1 missing_evidence); 1 record skipped by [select]" in err

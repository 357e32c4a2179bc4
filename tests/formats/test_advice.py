"""The advice of a refusal leads to the symbols that the file holds.

The fixtures `model` and `sequences` hold every other refused sample to the rules of `readings`.
"""

import pytest
from formats.advice import advised, is_junk, parsed, readings, run
from formats.samples import MODELS, SEQUENCES

LOG = "{}\nu,a,2024-01-01\nu,b,2024-01-02\nv,b,2024-01-01\nv,a,2024-01-03\nv,a,2024-01-04\n"
ROWS = "1,f,a,b,a\n2,m,b,a,a\n3,f,b,b,a\n"
# The content, and the flags that it is refused with. The symbols of each are a and b.
REFUSED = {
    "log with other names": (LOG.format("who,what,when"), ""),
    "log with spaces in names": (LOG.format("the who,what's done,at"), ""),
    "log without names": (LOG.format("").lstrip(), ""),
    "log with two cases": ("user,session,event,t\nu,1,a,1\nu,1,b,2\nv,2,b,1\nv,2,a,2\n", ""),
    "log with an empty column": (
        "who,note,what,when\nu,,a,2024-01-01\nu,,b,2024-01-02\nu,,a,2024-01-03\n",
        "",
    ),
    "log with prices": ("who,price,item\nu,1.5,a\nu,2.5,b\nv,1.25,b\nv,0.5,a\nv,3.5,a\n", ""),
    "log without its time": (LOG.format("case,state,date"), "--columns case,state --every day"),
    "log with no times": ("case,state\nu,a\nu,b\nu,a\n", "--every day"),
    "log with one column": (LOG.format("case,state,date"), "--format events --columns state"),
    "period without a unit": (LOG.format("case,state,date"), "--every 7"),
    "period with a unit": ("case,state,time\n1,a,5\n1,b,6\n1,a,7\n", "--every day"),
    "end without a grid": (LOG.format("case,state,date"), "--until end"),
    "numbered cases": ("1,a\n1,b\n2,a\n2,b\n", ""),
    "covariate": ("id,sex,t1,t2,t3\n" + ROWS, ""),
    "covariate before ages": ("id,sex,age15,age16,age17\n" + ROWS, ""),
    "covariate among steps": ("id,t1,t2,sex,t3\n1,a,b,f,a\n2,b,a,m,a\n3,b,b,f,a\n", ""),
    "two covariates": ("id,sex,town,t1,t2\n1,f,x,a,b\n2,m,y,b,a\n3,f,x,b,b\n", ""),
    "measurements": ("x,y,z,label\n" + "0.5,0.25,1.5,a\n0.75,0.5,2.5,b\n" * 3, ""),
    "several columns": ("n,state,depth\n1,a,0.5\n2,b,0.7\n3,a,0.1\n", "--format column"),
    "two columns of paths": ("first,second\na > b,b > a\nb > a,a > b > a\n", ""),
    "two weights": ("path,count,weight\na > b,1,2\nb > a,2,3\n", ""),
    "missing weight": ("id,t1,t2,n\n1,b,a,NA\n2,a,b,90\n3,b,b,1\n", ""),
    "flag of another format": ("a b a\nb a\n", "--normalize"),
    "no workbook": ("state\na\nb\na\n", "--sheet one"),
}
# The content, the flags, and the symbols.
REFUSED_MODELS = {
    "no row": (",a,b c\na,0.5,0.5\n", "", {"a", "b c"}),
    "no row for a negative": (",1,-1\n1,0.5,0.5\n", "", {"1", "-1"}),
    "no last row": (".5,.25,.25\n.5,.5,0\n", "", {"0", "1", "2"}),
    "order of a model": (",a,b\na,0.5,0.5\nb,1,0\n", "--order 1", {"a", "b"}),
    "falling names": ("Var2,Var1,Freq\na,b,1\nb,a,2\n", "", {"a", "b"}),
    "log": ("user,session,event,t\nu,1,a,1\nu,1,b,2\nv,2,b,1\nv,2,a,2\n", "", {"a", "b"}),
}
SAMPLES = {
    name: (text, f"--order 1 {flags}", {"a", "b"}) for name, (text, flags) in REFUSED.items()
}


@pytest.mark.parametrize("name", SAMPLES | REFUSED_MODELS)
def test_advice_leads_to_the_symbols(saved, name):
    content, flags, symbols = (SAMPLES | REFUSED_MODELS)[name]
    path = saved(content)
    assert run(path, parsed(flags))[0] is None
    found = readings(path, parsed(flags), {"--every": "day", "--order": "1"})
    assert found
    assert found == [symbols] * len(found)


@pytest.mark.parametrize("flags", ["--dates dmy", "--sheet one", "--until end"])
@pytest.mark.parametrize("name", MODELS | SEQUENCES)
def test_a_needless_flag_is_advised_away(saved, name, flags):
    path = saved((MODELS | SEQUENCES)[name])
    right = {"--order": "1"} if name in SEQUENCES else {}
    given = right | parsed(flags)
    if run(path, given)[0] is None:
        assert run(path, right)[0] in readings(path, given)


@pytest.mark.parametrize("content", ["id,t1,t2,t3\n", "a,b,NA\nb,a,90\na,a,3\n", '{"p": [[1]]}'])
def test_no_flag_is_advised_where_none_helps(saved, content):
    symbols, message = run(saved(content), {"--order": "1"})
    assert symbols is None
    assert "--" not in message


def test_bad_advice_is_noticed():
    for symbols in {"a", "90"}, {"0.5", "1.5"}, {"2024-01-01"}, {"id", "t1", "t2"}:
        assert is_junk(symbols)
    with pytest.raises(AssertionError, match="given already"):
        advised("unclear; give --columns 2 --format column", {"--columns": "2"})
    with pytest.raises(AssertionError, match="cannot be pasted"):
        advised("unclear; name its --format", {})

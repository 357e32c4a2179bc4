"""Logs whose ids or times are awkward, and tables that only look like logs."""

import io

import numpy as np
import pandas as pd
import pytest

import skelchain as sc


@pytest.mark.parametrize("users", [("", "", ""), ("", "7", "")])
@pytest.mark.parametrize("as_parquet", [False, True])
def test_the_id_that_is_filled_in_names_the_case(sequences, users, as_parquet):
    rows = zip((9, 5, 7), ("buy", "view", "view"), users, "xxy", strict=True)
    text = "event_date,event_timestamp,event_name,user_id,user_pseudo_id\n"
    text += "".join(f"20230105,167290000000000{t},{e},{u},{p}\n" for t, e, u, p in rows)
    content = pd.read_csv(io.StringIO(text)).to_parquet() if as_parquet else text
    assert sequences(content) == ["view buy", "view"]


@pytest.mark.parametrize("header", ["source,target,time", "from,to,timestamp", "i,j,t"])
def test_a_timed_edge_list_is_refused_by_name(sequences, header):
    text = f"{header}\n1,2,10\n2,3,11\n1,3,15\n"
    with pytest.raises(sc.SkelchainError, match="timed edge list") as refusal:
        sequences(text)
    assert sequences(text, columns=[str(refusal.value).split()[-1]]) == ["1 2", "2 3", "1 3"]


@pytest.mark.parametrize(
    "text",
    [
        "to,from,time\nb,a,1\nc,b,2\n",
        "source target time\na b 1\nb c 2\n",
        "source,time,target,weight\na,1,b,1\nb,2,c,1\n",
    ],
)
def test_the_advice_for_edges_keeps_their_direction(sequences, text):
    with pytest.raises(sc.SkelchainError, match="timed edge list") as refusal:
        sequences(text)
    columns = str(refusal.value).split()[-1].split(",")
    assert sequences(text, columns=columns) == ["a b", "b c"]


@pytest.mark.parametrize("header", ["t,t+1", "t-1,t", "step,next_step"])
@pytest.mark.parametrize("pairs", [["x y", "y y", "y x", "x y"], ["1 2", "2 2", "2 1", "1 2"]])
@pytest.mark.filterwarnings("ignore:.*taken for the names of time steps")
def test_pairs_of_steps_are_no_log(sequences, header, pairs):
    assert sequences("\n".join([header, *pairs]).replace(" ", ",")) == pairs


def test_times_past_int64_keep_their_order(sequences):
    times = [3, 2**63 - 2**54 - 1, 2**63 - 2**54, 2**63 - 1, 2**63, 2**63 + 1, 2**64 - 2, 2**64 - 1]
    log = pd.DataFrame({"case": 1, "activity": list("abcdefgh"), "time": np.array(times, "u8")})
    for content in (log[::-1].to_parquet(index=False), log[::-1].to_csv(index=False)):
        assert sequences(content) == ["a b c d e f g h"]
        with pytest.raises(sc.SkelchainError, match="too large for --every"):
            sequences(content, every=2**62)

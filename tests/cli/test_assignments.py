import pytest

from finalphase.cli.benchmark_commands import keywords_in, sweeps_in


def test_set_reads_literals_and_text():
    given = ["rate=3e-4", "n=64", "on=true", "off=False", "net=[64, 64]", "name=a=b", "id='7'"]
    read = {"rate": 3e-4, "n": 64, "on": True, "off": False, "net": [64, 64], "name": "a=b", "id": "7"}
    assert repr(keywords_in(given)) == repr(read)
    assert keywords_in(['net={"bias": false}']) == {"net": {"bias": False}}
    mistyped = (["net=[64,64"], ["net=[relu,tanh]"], ["rate=1e-3,gamma=0.9"])
    for wrong in (["rate"], ["=3"], ["rate="], ["rate=1", "rate=2"], *mistyped):
        with pytest.raises(ValueError, match="--set"):
            keywords_in(wrong)


def test_sweep_reads_a_list_of_what_set_reads():
    given = ["rate=3e-4, 1e-3", "net=[64,64],[32],[]", "act=relu,'a,b',true", "one=5"]
    read = {"rate": [3e-4, 1e-3], "net": [[64, 64], [32], []], "act": ["relu", "a,b", True], "one": [5]}
    assert repr(sweeps_in(given)) == repr(read)
    for wrong in (["rate="], ["rate=1,,2"], ["rate=1,2,gamma=3"], ["net=[64,64"], ["rate=1", "rate=2"]):
        with pytest.raises(ValueError, match="--sweep"):
            sweeps_in(wrong)

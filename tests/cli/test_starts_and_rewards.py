import shlex

import pytest
from command import answer, run
from pytest import approx

HEALTH = ",well,sick,dead\nwell,0.5,0.5,0\nsick,0.25,0.25,0.5\ndead,0,0,1\n"
CARTS = "path,count\nhome > cart > buy,9\ncart > quit,1\n"
SHOP = "-", "--order", 2, "--ends", "absorb"


def forecast(*flags):
    return "forecast", "-", "--start", "well", *flags


def test_rewards_over_some_steps_and_for_ever():
    costs = forecast("--reward", "sick=100", "--reward", "well,sick=500")
    assert answer(*costs, "--discount", 0.9, input=HEALTH)["reward"] == approx(270)
    assert answer(*costs, "--at", 10**6, input=HEALTH)["reward"] == approx(950)
    found = answer(*costs, "--forever", input=HEALTH)
    assert (found["reward"], found["reward_steps"], found["laws"]) == (approx(950), None, [])
    assert "reward over 2 steps is 462.5." in run(*costs, "--steps", 2, input=HEALTH).stdout


def test_an_endless_reward_says_how_to_count_it_once():
    asked = forecast("--reward", "dead=-7", "--forever")
    found = answer(*asked, input=HEALTH)
    assert (found["reward"], found["infinite_reward"]) == (None, -1)
    text = run(*asked, input=HEALTH).stdout
    assert "is minus infinity" in text
    advice = shlex.split(text.split("once, add ")[1].split(".\n")[0])
    assert answer(*asked, *advice, input=HEALTH)["reward"] == approx(-7)


def test_a_symbol_that_only_sometimes_sticks_is_not_called_absorbing():
    asked = "forecast", "-", "--order", 2, "--start", "ab", "--steps", 2, "--reward", "a=1"
    assert "repeating_rewards" not in answer(*asked, input="abababaaaa\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reward sick", "--reward takes WORD=VALUE"),
        ("--reward sick=much", "--reward takes WORD=VALUE"),
        ("--reward sick=1 --reward sick=2", "twice"),
        ("--reward sick=1 --discount 3", "from 0 to 1"),
        ("--discount 0.9", "--discount needs a reward"),
        ("--forever", "--forever needs a reward"),
        ("--after sick", "--start or --after, not both"),
    ],
)
def test_bad_flags_are_named(flags, message):
    assert message in run(*forecast(*flags.split()), input=HEALTH, status=2).stderr


def test_after_goes_wherever_start_does():
    asked = *SHOP, "--after", "cart"
    found = answer("reach", *asked, "--word", "buy", input=CARTS)
    assert (found["probability"], found["after"]) == (approx(0.9), [["cart"]])
    assert answer("forecast", *asked, input=CARTS)["laws"][0]["buy"] == approx(0.9)
    outcomes = answer("stationary", *asked, input=CARTS)["journeys"]["outcomes"]
    assert outcomes[0] == {"outcome": "buy", "probability": approx(0.9)}
    paths = answer("simulate", *asked, "-n", 1, "--paths", 200, "--seed", 0, input=CARTS)["paths"]
    assert 165 < paths.count(["buy"]) < 195
    page = run("report", *asked, "-o", "-", input=CARTS).stdout
    assert "the outcome comes after 1 more step" in page
    assert "the chance of each symbol at each step:" in page
    assert (
        "never writes"
        in run("report", *SHOP, "--after", "buy,cart", "-o", "-", input=CARTS, status=2).stderr
    )


@pytest.mark.parametrize("verb", ["reach --word buy", "forecast", "stationary", "report -o -"])
def test_a_short_start_is_said_to_open_a_journey(verb):
    asked = *verb.split(), *SHOP, "--start"
    done = run(*asked, "cart", input=CARTS)
    assert "means the sequences that open with" in done.stdout
    assert "opens" not in done.stderr
    assert "open with" not in run(*asked, "home,cart", input=CARTS).stdout
    never = run(*asked, "cart", input=CARTS.replace("\ncart", "\nhome"))
    assert never.stderr.count("warning: no sequence opens with") == 1


def test_the_report_lets_value_follow_the_paths():
    table = "path,won,lost,revenue\nad,10,10,10\nmail,10,10,990\n"
    page = run("report", "-", "--order", 1, "--outcomes", "won,lost", "-o", "-", input=table).stdout
    assert "990.00" in page
    assert "Value follows the paths" in page

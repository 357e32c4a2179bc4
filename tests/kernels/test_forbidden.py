import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import holds, words

import skelchain as sc


@given(st.lists(st.text("abc", min_size=1, max_size=4), max_size=9))
def test_forbidden_words_follow_their_definition(listed):
    def clean(word):
        return not any(holds(word, tuple(bad)) for bad in listed)

    live = set(filter(clean, words("abc", 3)))
    while dead := {
        x for x in live if not any(clean((*x, a)) and (*x[1:], a) in live for a in "abc")
    }:
        live -= dead

    def goes_on(word):
        return any(clean(word + more) and (word + more)[-3:] in live for more in words("abc", 3))

    if not live:
        with pytest.raises(sc.SkelchainError, match="no infinite sequence"):
            sc.ForbiddenWords(listed, "abc", 3)
        return
    kernel = sc.ForbiddenWords(listed, "abc", 3)
    for x in words("abc", 3):
        suffix = next(x[k:] for k in range(4) if goes_on(x[k:]))
        allowed = [a for a in "abc" if goes_on((*suffix, a))]
        assert kernel.law(x) == dict.fromkeys(allowed, 1 / len(allowed))

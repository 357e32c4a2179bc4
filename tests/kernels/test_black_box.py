import numpy as np
import pytest
from reference import holds, words

import skelchain as sc


@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("start", [None, ["aaa"]])
def test_a_black_box_is_asked_once_about_each_history(batch_size, start):
    source, asked = sc.ForbiddenWords(["bb"], "ab", 3), []

    def law(history):
        asked.append(history)
        return source.law(history)

    def batch(histories):
        assert len(histories) <= batch_size
        return np.array([[law_.get(a, 0) for a in "ab"] for law_ in map(law, histories)])

    kernel = sc.from_function(
        batch if batch_size else law, "ab", 3, start=start, batch_size=batch_size
    )
    expected = [x for x in words("ab", 3) if not (start and holds(x, ("b", "b")))]
    assert sorted(asked) == expected
    assert all(kernel.law(x) == source.law(x) for x in expected)


def test_a_sparse_model_of_order_50_over_50_000_tokens():
    def law(history):
        return (
            {1: 0.5, 100: 0.5}
            if history[-1] == 0
            else {history[-1] // 100 * 100 + history[-1] % 7 + 1: 1}
        )

    kernel = sc.from_function(law, range(50_000), 50, start=[[0] * 50])
    result = sc.classify(kernel)
    assert result.is_partial and [c.period for c in result.recurrent_classes] == [7, 7]
    assert sc.absorption(kernel).probabilities == (0.5, 0.5)
    with pytest.raises(sc.SkelchainError, match="not reached"):
        result.class_of([9] * 50)
    with pytest.raises(sc.SkelchainError, match="covers only"):
        sc.skeleton(kernel)
    with (
        sc.limits(items=30),
        pytest.raises(sc.LimitError, match="budget ran out, so nothing is known"),
    ):
        sc.from_function(law, range(50_000), 50, start=[[0] * 50])
    assert sc.classify(sc.truncate(kernel, top_k=1)).is_essentially_irreducible

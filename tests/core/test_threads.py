import time

import pytest

from streamtag.core.threads import ordered_map, read_ahead


@pytest.mark.parametrize("threads", [1, 3])
def test_results_and_errors_come_in_order(threads):
    def items():
        yield from range(20)
        raise KeyError

    def slowly(number):
        time.sleep(0.002 * (number % 3))
        return 1 / (19 - number)

    results = []
    with pytest.raises(ZeroDivisionError):
        for result in ordered_map(slowly, read_ahead(items(), threads), threads):
            results.append(result)
    assert results == [1 / (19 - number) for number in range(19)]
    with pytest.raises(KeyError):
        list(ordered_map(str, read_ahead(items(), threads), threads))

import threading

import pytest

from jaxdrw.runtime import turns


def test_the_turn_is_held_except_while_waiting_and_is_given_back_after_an_error():
    turn, held = threading.Lock(), []
    with pytest.raises(KeyError), turns.taking(turn):
        held.append(turn.locked())
        with turns.waiting(), turns.waiting():
            held.append(turn.locked())
        held.append(turn.locked())
        with turns.waiting():
            raise KeyError
    with turns.waiting():  # a thread that has no turn
        held.append(turn.locked())
    assert held == [True, False, True, False]

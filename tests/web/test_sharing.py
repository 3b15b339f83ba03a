"""Answers that are shared among those who poll for them."""

import asyncio

import pytest

from stream_risk.web.sharing import SharedAnswers


def test_a_long_answer_is_made_once_and_a_short_one_does_not_wait_for_it():
    made = []

    def pieces(letter, count):
        for _ in range(count):
            made.append(letter)
            yield letter

    async def run():
        answers = SharedAnswers()
        asked = [(b"L", 5), (b"L", 5), (b"s", 1)]
        return await asyncio.gather(*(answers.get_in_pieces(q, pieces(*q)) for q in asked))

    assert asyncio.run(run()) == [b"LLLLL", b"LLLLL", b"s"]
    assert b"".join(made) == b"LsLLLL"


def test_a_failure_is_not_kept():
    outcomes = iter([0, 1])

    async def make():
        return 1 / next(outcomes)

    async def run():
        answers = SharedAnswers()
        with pytest.raises(ZeroDivisionError):
            await answers.get("q", make)
        return await answers.get("q", make)

    assert asyncio.run(run()) == 1

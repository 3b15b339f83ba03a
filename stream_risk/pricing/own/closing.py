"""What a derived instrument was worth at a close to a holder since an earlier one."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.pricing.inputs import Quotes
from stream_risk.pricing.own.calibrator import places_of
from stream_risk.pricing.own.prices import own_prices_of


def closing_prices(market: Market, numbers: Ints, since: int) -> Floats:
    """Price instruments at the market's last close, with what they have paid since an earlier one.

    Without those payments, a coupon or an expiry would look like a loss. An instrument whose last
    day had no close is settled at the close before that day.

    Args:
        market: A refreshed market.
        numbers: The instruments' numbers, of shape (instruments,).
        since: The ordinal of the earlier close.

    Returns:
        Prices in the instruments' own currency, with accrued interest, of shape (instruments,). NaN
        for one that is not derived, is unpriced, or had expired by the earlier close.
    """
    own, day = own_prices_of(market), market.history.day
    calibrator, found = own.calibrator, np.full(len(numbers), np.nan)
    terms = map(calibrator.terms.get, numbers.tolist())
    last = np.array([one.last_date.toordinal() if one else since for one in terms], np.int64)
    alive = np.flatnonzero((last > since) & ~np.isnan(own.closing[numbers]))
    for rows in places_of(np.minimum(last[alive], day)):
        chosen = numbers[alive[rows]]
        when = calibrator.closing(chosen, day, since)
        quotes = Quotes(lambda symbols: own.closing[symbols, None])
        if (end := int(last[alive[rows[0]]])) < day:
            quotes = calibrator.closing(chosen, end).closing
        for places, priced in calibrator.blocks(chosen, when):
            parameter = own.closing[priced.numbers, None]
            found[alive[rows[places]]] = priced.value(quotes, parameter)[:, 0]
    # At expiry a price is the payoff, unless a close on that day says otherwise.
    offset = own.closing_offset[numbers] * ((last > day) | (own.closed_on[numbers] == last))
    return np.asarray(found + offset)

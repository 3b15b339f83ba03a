"""A derived instrument's own prices, turned into a risk factor.

Each price implies a spread, a volatility or a basis (`calibration`). That series takes the
instrument's own row in the market's history and marks, so every model treats it as it does any
other factor. `closes` keeps what the closes imply, and `prices` what the newest price implies. A
tick is compared with its inputs as they were at its time, which `past_marks` remembers.
"""

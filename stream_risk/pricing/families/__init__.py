"""The terms and pricing formulas of the instruments that are priced from other symbols.

Read `forwards` first, as it is the simplest. `pricing.catalogue` imports every module here, so a
new one needs no other edit. In the formulas, `D(t)` is the discount factor to time `t`, and
equation numbers are those of Mina and Xiao (2001).
"""

"""The kinds of condition that a bound can put on a cluster's column of the table of counts.

Each module is the one statement of its condition, in the three forms that solvers need:

- ``load(rule, table, k)``, for whole rows and for the sampler: how far cluster k is from it;
- ``project(rule, table, softness)``, for prices: the nearest fractional table that meets it;
- ``planes(rule, near)``, for linear and integer programs: the inequalities that describe it.

`hfdp.fairness.rule` chooses among the modules, and nothing else knows which kinds there are. The
tests hold the three forms to each other.
"""

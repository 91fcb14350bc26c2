"""Multiple imputation by chained equations (van Buuren 2018).

Each column with gaps is regressed on the others in turn. A gap then takes the value of a row whose
prediction is close to its own, which is called predictive mean matching. So a factor gets one of
its levels, and a number gets a value that can occur.

- ``features`` turns a table into the numbers that those regressions see.
- ``equations`` is one column's regression, and its choice of donors.
- ``chained`` imputes the fitted rows, and sees the response.
- ``new_rows`` imputes rows to predict, which have none.
"""

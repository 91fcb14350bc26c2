"""Gaps in the predictors, drawn as unknowns of the model that is being fitted.

A gap is proposed from the other predictors alone. The fitted model's own likelihood then chooses
among the proposals (Bartlett, Seaman, White and Carpenter 2015). So nothing here knows of a
formula's terms or of a family, and the imputations agree with whatever those are.

- ``codings`` turns a column into the features that a regression sees.
- ``neighbours`` chooses the features from which a column is predicted.
- ``regressions`` draws those regressions, with an effect for each cluster and stratum.
- ``proposals`` turns a regression's prediction into values to choose from.
- ``conditionals`` joins the four, for all the columns that have gaps.
- ``sample`` finds the fitted rows' groupings, and the columns that a cluster shares.
- ``terms`` makes the columns of X that depend on one column of the table.
- ``imputer`` holds each chain's values, and redraws them given the likelihood.
- ``new_rows`` fills the gaps of rows to predict, which have no likelihood.
"""

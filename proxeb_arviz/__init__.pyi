from . import datasets as datasets
from ._version import __version__ as __version__
from .contrasts.contrast import contrast as contrast
from .data.constraints.constraints import (
    Bounds as Bounds,
    HardConstraint as HardConstraint,
    SoftConstraint as SoftConstraint,
    nonnegative as nonnegative,
    simplex as simplex,
    sum_to_one as sum_to_one,
    sum_to_zero as sum_to_zero,
)
from .data.encoding.preparation import log_proportions as log_proportions
from .data.from_sums import SufficientStatistics as SufficientStatistics
from .decisions.compare import compare_fits as compare_fits, compare_table as compare_table
from .decisions.effect_table import effects as effects
from .decisions.groups import select_groups as select_groups
from .decisions.select import select as select
from .decisions.sets import credible_sets as credible_sets
from .decisions.summary import summary as summary
from .diagnostics.audits import (
    audit_preconditioning as audit_preconditioning,
    audit_smoothing as audit_smoothing,
)
from .diagnostics.diagnose import diagnose as diagnose
from .diagnostics.mixing import directional_ess as directional_ess
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    InputError as InputError,
    InterruptedWarning as InterruptedWarning,
    NoSignalWarning as NoSignalWarning,
    ProxEBWarning as ProxEBWarning,
    SamplingError as SamplingError,
)
from .estimators import ProxEBClassifier as ProxEBClassifier, ProxEBRegressor as ProxEBRegressor
from .families.student_t.family import StudentT as StudentT
from .finemapping.summary_statistics import SummaryStatistics as SummaryStatistics
from .fitting.extend import extend as extend
from .fitting.fit import fit as fit
from .fitting.jobs import FailedFit as FailedFit
from .fitting.many import fit_many as fit_many
from .fitting.refit import refit as refit
from .fitting.sensitivity import sensitivity as sensitivity
from .inference.gibbs.sampler import Gibbs as Gibbs
from .inference.langevin import MALA as MALA, MYULA as MYULA
from .inference.sapg import SAPG as SAPG
from .interop.align import align as align
from .interop.cmdstan import read_cmdstan as read_cmdstan
from .interop.pymc import to_pymc as to_pymc
from .interop.stan import to_stan as to_stan
from .plots.decisions import (
    plot_decision_distance as plot_decision_distance,
    plot_decision_grid as plot_decision_grid,
    plot_gates as plot_gates,
    plot_inclusion as plot_inclusion,
)
from .plots.effect import plot_effect as plot_effect
from .plots.goodness import plot_fit as plot_fit
from .plots.intervals import plot_comparison as plot_comparison, plot_intervals as plot_intervals
from .plots.ld_mismatch import plot_ld_mismatch as plot_ld_mismatch
from .plots.sampling import plot_directional_ess as plot_directional_ess, plot_sapg as plot_sapg
from .plots.survival import plot_survival as plot_survival
from .prediction.predict import (
    add_log_likelihood as add_log_likelihood,
    add_posterior_predictive as add_posterior_predictive,
    predict as predict,
)
from .priors.adaptive import AdaptiveLaplace as AdaptiveLaplace
from .priors.custom import CustomPrior as CustomPrior
from .priors.elastic_net import ElasticNet as ElasticNet
from .priors.group_laplace import GroupLaplace as GroupLaplace
from .priors.laplace import Laplace as Laplace
from .priors.spike_slab.prior import SpikeSlab as SpikeSlab
from .readers.read_table import read_table as read_table
from .reporting.page import report as report
from .results.log_prior import add_log_prior as add_log_prior
from .results.netcdf import load as load, save as save
from .validation.validate import validate as validate

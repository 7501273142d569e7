"""The linear program of Horel and Singer (WWW 2015), with their one budget split in two."""

import highspy
import numpy as np

from imlib.arrays import Array, Ragged


def fractional_agents(friends: Ragged, weights: Array, agents: int, seeds: int) -> Array:
    """λ that maximizes Σ w_v q_v with Σ λ ≤ agents, Σ q ≤ seeds and q_v ≤ Σ_{u→v} λ_u, in [0, 1].

    Row u of `friends` holds positions in `weights`.
    """
    users, count = len(friends.offsets) - 1, len(weights)
    own = np.arange(count)
    # The constraints are one for each friend, and then the two budgets. The columns are λ, then q.
    rows = np.concatenate([friends.values, np.full(users, count), own, np.full(count, count + 1)])
    columns = np.concatenate([friends.owners(), np.arange(users), users + own, users + own])
    values = np.where(np.arange(len(rows)) < len(friends.values), -1.0, 1.0)
    order = np.argsort(columns, kind="stable")

    program = highspy.HighsLp()
    program.num_col_, program.num_row_ = users + count, count + 2
    program.sense_ = highspy.ObjSense.kMaximize
    program.col_cost_ = np.concatenate([np.zeros(users), weights])
    program.col_lower_, program.col_upper_ = np.zeros(users + count), np.ones(users + count)
    program.row_lower_ = np.full(count + 2, -highspy.kHighsInf)
    program.row_upper_ = np.concatenate([np.zeros(count), [agents, seeds]])
    program.a_matrix_.start_ = np.searchsorted(columns[order], np.arange(users + count + 1))
    program.a_matrix_.index_, program.a_matrix_.value_ = rows[order], values[order]

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("solver", "simplex")
    solver.passModel(program)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {solver.getModelStatus()}")
    return np.array(solver.getSolution().col_value[:users]).clip(0, 1).round(9)


def systematic_sample(fractions: Array, offset: float, most: int) -> Array:
    """Systematic sampling: each is taken with its own chance, and the count hardly varies."""
    marks = np.floor(np.cumsum(fractions).round(9) + offset)
    return np.flatnonzero(np.diff(marks, prepend=0) > 0)[:most]

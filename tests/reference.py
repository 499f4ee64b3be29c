"""The formulas of docs/method.md in plain NumPy loops. It shares no code with the package."""

import numpy as np
import pandas as pd


def newton(derivatives, size):
    x = np.zeros(size)
    for _ in range(12):
        gradient, information = derivatives(x)
        x = x + np.linalg.solve(information, gradient)
    return x


def logistic(design, arm, w):
    def derivatives(b):
        p = 1 / (1 + np.exp(-design @ b))
        return design.T @ (w * (arm - p)), design.T @ (design * (w * p * (1 - p))[:, None])

    return newton(derivatives, design.shape[1])


class Reference:
    def __init__(self, rows, covariates=(), endpoint=None, separate=False):
        subject, self.ids = pd.factorize(rows["id"])
        self.times, interval = np.unique(rows["time"], return_inverse=True)
        n, k = len(self.ids), len(self.times)
        self.first = rows.groupby(subject).head(1)
        self.arm = self.first["arm"].to_numpy()
        self.z = self.times <= rows.groupby(subject)["time"].max().to_numpy()[:, None]

        def cells(chosen):
            table = np.zeros((n, k))
            np.add.at(table, (subject[chosen], interval[chosen]), 1)
            return table

        event = rows["status"] == 1
        self.d = cells(rows["status"] == 2)
        self.tied = (self.d * cells(event)).any()
        self.dy = cells(event if endpoint is None else event & (rows["kind"] == endpoint))
        seen = [cells(event & (rows["kind"] == kind)) for kind in set(rows["kind"])] if separate else [cells(event)]
        x = [table.cumsum(1) - table for table in seen]
        for _, column in self.dummies(rows, covariates).items() if covariates else ():
            x.append(np.zeros((n, k)))
            for i, start, stop, value in zip(subject, rows["start"], rows["time"], column, strict=True):
                x[-1][i, (self.times > start) & (self.times <= stop)] = value
        self.x = np.stack(x, -1)

    @staticmethod
    def dummies(rows, names):
        return pd.get_dummies(rows[list(names)], drop_first=True).astype(float)

    def inverse_probability(self, names, w, trim=0.0):
        design = np.column_stack([np.ones(len(w)), self.dummies(self.first, names)])
        p = np.clip(1 / (1 + np.exp(-design @ logistic(design, self.arm, w))), trim, 1 - trim)
        share = np.average(self.arm, weights=w)
        return np.where(self.arm == 1, share / p, (1 - share) / (1 - p))

    def cox(self, w):
        def derivatives(b):
            gradient, information = 0, 0
            for k in np.flatnonzero(w @ self.d):
                x, risk, dead = self.x[:, k], w * self.z[:, k] * np.exp(self.x[:, k] @ b), w * self.d[:, k]
                centred = x - risk @ x / risk.sum()
                gradient += dead @ centred
                information += dead.sum() * centred.T @ (centred * risk[:, None]) / risk.sum()
            return gradient, information

        return newton(derivatives, self.x.shape[2])

    def survival_chance(self, w, model):
        """p[i, k] under the mortality of the arm whose weights are `w`."""
        p = np.ones(self.z.shape)
        relative = np.exp(self.x @ self.cox(w)) if model == "cox" else None
        for k in np.flatnonzero(w @ self.d):
            risk, d = w * self.z[:, k], self.d[:, k]
            if model == "cox":
                p[:, k] = np.exp(-relative[:, k] * (risk @ d) / (risk @ relative[:, k]))
                continue
            root, design = np.sqrt(risk), np.ones((len(w), 1))
            for column in self.x[:, k].T if model == "aalen" else ():
                wider = np.column_stack([design, column])
                if np.linalg.matrix_rank(wider * root[:, None], tol=1e-7) == wider.shape[1]:
                    design = wider
            p[:, k] = np.maximum(1 - design @ np.linalg.lstsq(design * root[:, None], d * root, rcond=None)[0], 1e-3)
        return p

    def __call__(self, tau, a_d=0, w=None, model="aalen", theta=0.0, bounds=(0, np.inf)):
        w = np.ones(len(self.arm)) if w is None else w
        by_arm = [w * (self.arm == a) for a in (0, 1)]
        r = np.array([v @ self.z for v in by_arm])
        share = np.divide(1, r, out=np.zeros_like(r), where=r > 0)
        hazard = np.array([v @ self.d for v in by_arm]) * share
        before = np.cumprod(np.column_stack([[1, 1], 1 - hazard]), 1)[:, :-1]
        p = [self.survival_chance(v, model) for v in by_arm]
        h = np.where((r[0] > 0) & (self.times <= tau), r[1], 0)
        means, integrals, martingale, from_deaths = [], [], 0, 0
        for a, v in enumerate(by_arm):
            product = np.clip(np.cumprod(np.where(self.z & (self.d == 0), p[a_d] / p[a], 1), 1), *bounds)
            scale = before[a] * share[a] * ((before[a_d] / before[a]) ** theta if theta else 1)
            scale = scale * (1 + self.tied * (hazard[a_d] - hazard[a]) / 2)
            increments = scale * (v @ (product * self.dy))
            means.append(increments[self.times <= tau].sum())
            integrals.append(h @ increments)
            martingale += ((v[:, None] * h * scale * product) ** 2 * self.dy).sum()
            from_deaths += ((integrals[a] - np.cumsum(h * increments)) ** 2 * (v**2 @ self.d) * share[a] ** 2).sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            beta = np.log(integrals[1] / integrals[0])
        variances = {"var_martingale": martingale, "var_plugin": martingale + from_deaths}
        return {"score": integrals[1] - integrals[0], "beta": beta, "means": means, **variances}

    def influence(self, statistic, step=1e-5):
        """Central differences of `statistic(counts)`, centred within arm."""
        nudges = step * np.eye(len(self.arm))
        slopes = pd.Series([(statistic(1 + nudge) - statistic(1 - nudge)) / (2 * step) for nudge in nudges])
        return (slopes - slopes.groupby(self.arm).transform("mean")).to_numpy()

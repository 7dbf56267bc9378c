"""A linear Gaussian model, as a hypothesis and as a Kalman filter that shares no code with the package.

Without density-dependent growth, ln N′ = ln N + ε. The deviations ε are autoregressive, and surveys see ln N.
"""

import numpy as np

FIRST, CV = 2000, 0.08


def surveys(years, sd=0.1, correlation=0.5, seed=3):
    """A count in most years."""
    random, level, deviation, rows = np.random.default_rng(seed), np.log(1000), 0.0, []
    for year in range(FIRST, FIRST + years):
        if year % 7:
            rows.append({"year": year, "estimate": float(np.exp(random.normal(level, CV))), "cv": CV})
        deviation = correlation * deviation + random.normal(0, sd * np.sqrt(1 - correlation**2))
        level += deviation
    return rows


def wandering(rows, **parameters):
    environment = {"moves": ["growth"], "sd": "sd", "autocorrelation": "correlation"}
    return {
        "name": "wandering",
        "years": {"from": FIRST, "to": rows[-1]["year"] + 1},
        "form": "aggregated",
        "areas": ["bay"],
        "stocks": {"stock": {"groups": {"whales": {"capacity": "first"}}}},
        "life_history": {"productivity": {"growth_rate": 0, "compensation": 1}},
        "mixing": {"whales": {"bay": 1}},
        "environment": {"luck": environment},
        "observations": {"counts": {"kind": "abundance", "area": "bay", "table": rows}},
        "parameters": {"first": {"log_uniform": [300, 3000]}, "sd": {"uniform": [0, 0.5]}, "correlation": 0.5}
        | parameters,
    }


def filtered(rows, first, sd, correlation=0.5):
    """The log-likelihood, the standardised innovations, and each year's state before and after its count."""
    seen, step = {row["year"]: row for row in rows}, np.array([[1, 1], [0, correlation]])
    mean, covariance = np.array([np.log(first), 0.0]), np.diag([0.0, sd**2])
    log_likelihood, innovations, before, after = 0.0, [], [], []
    for year in range(FIRST, rows[-1]["year"] + 2):
        before.append((mean, covariance))
        if year in seen:
            error, variance = np.log(seen[year]["estimate"]) - mean[0], covariance[0, 0] + seen[year]["cv"] ** 2
            log_likelihood -= (error**2 / variance + np.log(2 * np.pi * variance)) / 2
            innovations.append(error / np.sqrt(variance))
            gain = covariance[0] / variance
            mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * variance
        after.append((mean, covariance))
        mean, covariance = step @ mean, step @ covariance @ step.T + np.diag([0, sd**2 * (1 - correlation**2)])
    return log_likelihood, np.array(innovations), before, after


def smoothed(rows, first, sd, correlation=0.5):
    """The log-likelihood; and the means and SDs [year, 2] of ln N and ε, given all the counts."""
    log_likelihood, _, before, after = filtered(rows, first, sd, correlation)
    step = np.array([[1, 1], [0, correlation]])
    states = [after[-1]]
    for (mean, covariance), (ahead, spread) in zip(after[-2::-1], before[:0:-1], strict=True):
        gain = covariance @ step.T @ np.linalg.pinv(spread)
        states.append((mean + gain @ (states[-1][0] - ahead), covariance + gain @ (states[-1][1] - spread) @ gain.T))
    means, covariances = (np.array(each[::-1]) for each in zip(*states, strict=True))
    return log_likelihood, means, np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))


def log_evidence(rows, low, high, first=1000):
    """With `first` known, and the SD uniform between these."""
    logs = np.array([smoothed(rows, first, sd)[0] for sd in low + (high - low) * (np.arange(200) + 0.5) / 200])
    return logs.max() + np.log(np.exp(logs - logs.max()).mean())

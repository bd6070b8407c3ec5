"""The paper's receiver and estimator, against its closed forms and on its scenario."""

import numpy as np
import pytest
import reference

import stcdma
from stcdma.receivers.ccm import Branch, CcmSettings
from stcdma.receivers.combiner import Combiner
from stcdma.waveform.model import SignalModel


def paper_matrices(codes, paths):
    """The paper's equation (3)."""
    length = codes.shape[1]
    c1, c2 = (
        np.array([np.pad(code, (n, paths - 1 - n)) for n in range(paths)]).T / np.sqrt(length)
        for code in codes
    )
    return np.block([[c1, 0 * c1], [0 * c1, c2]]), np.block([[0 * c1, c2], [-c1, 0 * c1]])


def stacked(chips, pair, length, paths):
    first, second = (chips[(2 * pair + n) * length :][: length + paths - 1] for n in (0, 1))
    return np.concatenate([first, second.conj()])


@pytest.mark.parametrize("constant_modulus", [True, False])
@pytest.mark.parametrize("two_matrix", [True, False])
@pytest.mark.parametrize("power", [1, 2])
def test_the_recursion_equals_the_closed_form(power, two_matrix, constant_modulus):
    """Equations (11), (12) and (22) with direct inverses, in the paper's own coordinates."""
    link, paths, alpha, nu = reference.downlink(1, users=3, count=240, length=8), 6, 0.98, 1.3
    chips, constraints = link.chips[0], paper_matrices(link.codes, paths)
    g = start = np.exp(1j * np.arange(12)) / np.sqrt(12)
    covariances, correlations = (
        [np.eye(26, dtype=complex) for _ in "12"],
        np.zeros((2, 26), complex),
    )
    expected = []
    for pair in range(120):
        y, gammas = stacked(chips, pair, 8, paths), []
        for n, (c, target) in enumerate(zip(constraints, (g, g.conj()), strict=True)):
            inverse, d = np.linalg.inv(covariances[n]), correlations[n]
            multipliers = np.linalg.solve(c.T @ inverse @ c, c.T @ inverse @ d - nu * target)
            z = np.vdot(inverse @ (d - c @ multipliers), y)
            expected.append(z)
            weight = abs(z) ** 2 if constant_modulus else 1
            covariances[n] = alpha * covariances[n] + weight * np.outer(y, y.conj())
            correlations[n] = alpha * d + constant_modulus * z.conj() * y
            gammas.append(c.T @ np.linalg.matrix_power(covariances[n], -power) @ c)
        gamma = gammas[0] + two_matrix * gammas[1].conj()
        g = g - gamma @ g / np.trace(gamma)
        g /= np.linalg.norm(g)

    model = SignalModel(link.codes, paths)
    branch = Branch(model, np.eye(26), start, constant_modulus)
    settings = CcmSettings(forgetting=alpha, power=power, two_matrix=two_matrix)
    blocks = np.split(model.observe(link.chips)[:, 0], 4)
    outputs = np.concatenate([branch.step(block, nu, settings) for block in blocks])
    outputs[1::2] = -outputs[1::2].conj()
    np.testing.assert_allclose(outputs, expected, atol=1e-4)
    np.testing.assert_allclose(branch.channel, g, atol=1e-4)


def test_the_shared_filter_equals_the_closed_form_on_both_observations():
    link, alpha, nu = reference.downlink(1, users=3, count=240, length=8), 0.98, 1.3
    c, g = paper_matrices(link.codes, 6)[0], np.exp(1j * np.arange(12)) / np.sqrt(12)
    model = SignalModel(link.codes, 6)
    branch = Branch(model, np.eye(26), g, shared=True)
    covariance, d, expected = np.eye(26, dtype=complex), np.zeros(26, complex), []
    for pair in range(120):
        first = stacked(link.chips[0], pair, 8, 6)
        for y in (first, np.concatenate([first[13:].conj(), -first[:13].conj()])):
            inverse = np.linalg.inv(covariance)
            multipliers = np.linalg.solve(c.T @ inverse @ c, c.T @ inverse @ d - nu * g)
            z = np.vdot(inverse @ (d - c @ multipliers), y)
            expected.append(z)
            covariance = alpha**0.5 * covariance + abs(z) ** 2 * np.outer(y, y.conj())
            d = alpha**0.5 * d + z.conj() * y
            gamma = c.T @ np.linalg.inv(covariance) @ c
            g = g - gamma @ g / np.trace(gamma)
            g /= np.linalg.norm(g)
    settings = CcmSettings(forgetting=alpha, shared_filter=True)
    outputs = [branch.step(b, nu, settings) for b in np.split(model.observe(link.chips)[:, 0], 4)]
    np.testing.assert_allclose(np.concatenate(outputs), expected, atol=1e-4)


def test_ccm_follows_fading_with_the_manuals_settings():
    rates = []
    for seed in range(12):
        link = reference.fading_downlink(2000 + seed, 1e-4)
        settings = {"shared_filter": True, "forgetting": 0.99, "power": 2}
        receiver = stcdma.Receiver(link.codes, algorithm="ccm", **settings)
        rates.append(reference.ber(reference.receive(receiver, link.chips), link.sent))
    assert np.mean(rates) < 3e-3


@pytest.mark.parametrize(("rx", "runs", "most"), [(1, 30, 1.5e-3), (2, 10, 1e-4)])
def test_the_papers_scenario(rx, runs, most):
    rates, errors = [], []
    for seed in range(runs):
        link = reference.downlink(1000 + seed, rx=rx)
        receiver = stcdma.Receiver(link.codes, 6, rx, "ccm")
        rates.append(reference.ber(reference.receive(receiver, link.chips), link.sent))
        errors.append(stcdma.score.channel_error(receiver.channel, link.taps))
    assert np.mean(rates) <= most
    assert np.mean(errors) <= 0.01


def test_the_channel_is_the_true_one_but_for_the_outputs_quarter_turn():
    link = reference.downlink(2, rx=2)
    receiver = stcdma.Receiver(link.codes, 6, 2, "ccm")
    soft = reference.receive(receiver, link.chips)
    turn = 1j ** np.rint(np.angle(np.vdot(link.sent[500::2], soft[500::2])) / (np.pi / 2))
    true = link.taps * np.sqrt(2) / np.linalg.norm(link.taps) * np.array([[1 / turn], [turn]])
    assert np.sum(abs(receiver.channel - true) ** 2) < 0.015


def test_mrc_attains_the_sum_of_the_sinrs_and_egc_does_not():
    rng = np.random.default_rng(0)
    sent, sinrs = reference.symbols(rng, 6000), np.array([30, 5, 1e-3, 10])
    outputs = np.sqrt(sinrs) * sent[:, None] + reference.gaussian(rng, (6000, 4))
    outputs *= np.exp(1j * np.outer(np.arange(6000), [1e-4, -3e-4, 0, 2e-4]) + 2j * np.arange(4))
    achieved = {}
    for rule in ("mrc", "egc"):
        combiner = Combiner(4)
        soft = np.concatenate([combiner.process(b, rule) for b in np.split(outputs, 50)])[1000:]
        gain = np.vdot(sent[1000:], soft) / 5000
        achieved[rule] = abs(gain) ** 2 / np.mean(abs(soft - gain * sent[1000:]) ** 2)
    assert achieved["mrc"] == pytest.approx(sinrs.sum(), rel=0.1)
    equal_gain = np.sqrt(sinrs / (1 + sinrs)).sum() ** 2 / (1 / (1 + sinrs)).sum()
    assert achieved["egc"] == pytest.approx(equal_gain, rel=0.1)


@pytest.mark.parametrize("two_matrix", [True, False])
@pytest.mark.parametrize("power", [1, 2])
def test_the_estimator_finds_the_smallest_eigenvector(power, two_matrix):
    link = reference.downlink(4, count=4800)
    rows = np.array([stacked(link.chips[0], pair, 32, 6) for pair in range(2400)])
    inverse = np.linalg.matrix_power(rows.T.astype(complex) @ rows.conj(), -power)
    c, c_bar = paper_matrices(link.codes, 6)
    g = np.linalg.eigh(c.T @ inverse @ c + two_matrix * (c_bar.T @ inverse @ c_bar).conj())[1][:, 0]
    for method, tolerance in (("eigenvector", 1e-6), ("power", 1e-6)):
        estimator = stcdma.ChannelEstimator(
            link.codes, forgetting=1, power=power, two_matrix=two_matrix, method=method
        )
        taps = estimator.process(link.chips)[-1].taps
        assert stcdma.score.channel_error(taps, np.array([[g[:6], g[6:].conj()]])) < tolerance
        assert stcdma.score.channel_error(taps, link.taps) < 1e-3


def test_channel_error_allows_only_the_blind_ambiguity():
    taps = reference.gaussian(np.random.default_rng(0), (1, 2, 6))
    assert stcdma.score.channel_error(5 * taps * np.exp([[0.7j], [-0.7j]]), taps) < 1e-12
    assert stcdma.score.channel_error(taps * np.exp(0.7j), taps) > 0.1

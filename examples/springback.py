"""Arnst and Ponthot's workflow from data to sensitivities, with p = 4 and 25 nodes.

`springback` is a STAND-IN for their finite-element model, so only the fit matches their figures.
"""

import math
from pathlib import Path

import verified_uq as vuq

TABLE = Path(__file__).with_suffix(".csv")


def springback(h, s, E=210_000, t=1, R=3.5):
    """In radians, after pure bending through a right angle with linear hardening."""
    tangent, core = h / (E + h), 2 * s * R / (E * t)
    return math.pi / 2 * (tangent + (1 - tangent) * core * (3 - core**2) / 2)


def main():
    model = vuq.Model(
        {name: vuq.Data(TABLE, column=name, fit="gamma", unit="MPa") for name in "hs"},
        copula=vuq.Copula(inputs=["h", "s"], correlation="fit"),
    )
    for name, fit in model.fits.items():
        print(name, fit.parameters, "correlation", fit.correlation)
    print("The paper: means 1495 and 396, variances 1390 and 660, correlation -0.223")

    simulator = vuq.BlackBox(springback)
    angle = model.surrogate(simulator, order=4, nodes=5)
    print(f"\n{angle}\nmean {angle.mean:.5f} rad, variance {angle.variance:.4g} rad²")

    slopes = model.derivatives(angle).indices["variance"]
    for name, share in angle.sobol()["total"].items():
        slope = slopes[f"{name}.variance"][0]
        print(f"{name}: significance {share * angle.variance:.3g} rad², a share of {share:.4f};")
        print(f"   the variance moves by {slope:.3g} rad²/MPa² with that of {name}")
    print("The paper, for its finite-element model: mean 0.0528 rad, variance 5.34e-06 rad²,")
    print("   shares of 0.0192 and 0.99, and slopes of -3.95e-11 and 8.31e-09 rad²/MPa²")

    print(f"\n{model.convergence(simulator)}")
    vuq.plot_fit(model.fits["s"]).savefig("springback_fit.png")
    vuq.plot_density(angle).savefig("springback_density.png")


if __name__ == "__main__":
    main()

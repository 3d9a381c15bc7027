"""Power and false positives of trend tests at 0.05, under noise="auto" and "stationary".

Power is for a line in white noise whose least-squares t would be 4 or 8 if the variance were
known. "walk + white, c" is a random walk whose spectrum falls below that of the white noise at c
cycles per record. Mild noise is white, AR up to 0.8, or d up to 0.4.
"""

import numpy as np
import pandas as pd
from _common import fit_quietly, quick, shifted_p, show
from _figures import OURS, PEER, panels, save

from skwavelm import WLSRegressor
from skwavelm.noise import AR, ARFIMA, White

MILD = ["white", "AR(0.5)", "AR(0.8)", "d = 0.2", "d = 0.4"]


def noises(n):
    """Return the noises by name, for a record of n rows."""
    flicker, walk = ARFIMA(0.5, innovation_var=1.0), ARFIMA(1.0, innovation_var=1.0)
    found = {"white": White(1.0)}
    found |= {f"AR({phi})": AR(phi) for phi in (0.5, 0.8, 0.95)}
    found |= {f"d = {d}": ARFIMA(d) for d in (0.2, 0.4, 0.75)}
    found |= {"flicker": flicker, "walk": walk}
    found |= {f"flicker + white({share})": flicker + White(share) for share in (1.0, 10.0)}
    for cycles in (0.7, 1.2, 2, 3, 5, 10, 25):
        found[f"walk + white, {cycles}"] = walk + White((n / (2 * np.pi * cycles)) ** 2)
    return found


def rejections(option, n, names, series, rng):
    """Return the share of tests that reject under each named noise, and at t = 4 and 8."""
    line = np.arange(n) - (n - 1) / 2
    y = np.hstack([noises(n)[name].sample(n, series, rng) for name in names])
    test = fit_quietly(WLSRegressor(option), line[:, None], y).contrast("x0")

    def shares(p):
        return dict(zip(names, (p < 0.05).reshape(len(names), -1).mean(axis=1), strict=True))

    power = {t: shares(shifted_p(test, t / np.linalg.norm(line)))["white"] for t in (4, 8)}
    return {f"power, t = {t}": share for t, share in power.items()} | shares(test.p_value)


def draw(tables):
    figure, (power, false) = panels(1, 2, 3.2, sharex=True)
    for (option, table), colour in zip(tables.items(), (OURS, PEER), strict=True):
        for t, style in ((8, ".-"), (4, ".--")):
            power.plot(table.loc[f"power, t = {t}"], style, c=colour, label=f'"{option}", t = {t}')
        false.plot(table[2:].max(), ".-", c=colour, label=f'"{option}", any noise')
    false.plot(
        tables["stationary"].loc[MILD].max(), ".--", c=PEER, label='"stationary", mild noise'
    )
    false.axhline(0.05, color="grey", linewidth=1, zorder=0)
    for ax, title in ((power, "power in white noise"), (false, "worst false-positive rate")):
        ax.set(title=title, xlabel="rows", xscale="log", ylim=(0, None))
        ax.set_xticks(table.columns, table.columns)
        ax.minorticks_off()
        ax.legend(frameon=False, fontsize="small")
    save(figure, "trend_power")


if __name__ == "__main__":
    series, lengths = (50, [30]) if quick(__doc__) else (4000, [20, 45, 100, 300, 1000])
    rng, tables = np.random.default_rng(0), {}
    for option in ("auto", "stationary"):
        table = pd.DataFrame({n: rejections(option, n, noises(n), series, rng) for n in lengths})
        show(f'noise="{option}", by rows; {series:,} series a cell', table, 3)
        print("Largest false-positive rates:", *table[2:].max().round(3))
        tables[option] = table
    print(f"\nThe Monte Carlo error of a rate of 0.05 is {np.sqrt(0.05 * 0.95 / series):.4f}.")
    draw(tables)

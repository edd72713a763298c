"""Draw the README's figure: `python docs/figures/fit.py`."""

from pathlib import Path

import jaxdrw


def main() -> None:
    """Stripe 82 quasar 3078106 (MacLeod et al. 2012)."""
    lc = jaxdrw.read(jaxdrw.download("quasar"))
    figure = jaxdrw.fit(lc).plot()
    figure.set_size_inches(7.6, 4.6)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    main()

"""python benchmarks/bias.py [N]: bias and coverage in the Robben Island model under each balance penalty."""

import sys

from measuring import ROOT

import penguin_ipm

if __name__ == "__main__":
    n = int(sys.argv[1]) if sys.argv[1:] else 200
    print("| Penalty | Refits | Quantity | Truth | Bias | RMSE | 95% coverage | At a bound |\n" + "|---" * 8 + "|")
    for balance in ("printed", "normalised", "off"):
        run = penguin_ipm.fit(ROOT / "configs/robben.yaml", method="laplace", overrides={"mortality.balance": balance})
        table = penguin_ipm.diagnose(run, "self_test", replicates=n).tables["self_test"]
        for name in ("sigma_tilde", "survival"):
            own = table[table["parameter"] == name].mean(numeric_only=True)
            print(
                f"| {balance} | {own['replicates']:.0f} of {n} | `{name}` | {own['truth']:.4f} | {own['bias']:+.4f} | "
                f"{own['rmse']:.4f} | {own['coverage']:.0%} | {own['at_bound']:.0%} |",
                flush=True,
            )

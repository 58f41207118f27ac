"""Write a simulated cohort: clinical.csv, and a bag of patch embeddings for each patient in slides/.

python scripts/examples/simulate_slides.py [FOLDER]

Of a patient's patches, 3 to 8 are tumour, and only those show its grade. The log-hazard is 0.8 times the grade, plus
a step of 0.8 where `marker` passes 0.3. `size` has no effect of its own, but correlates 0.6 with the grade.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def simulate_slides(folder, n=600, patches=(30, 100), d=32, seed=0):
    """Returns each patient's true log-hazard."""
    random = np.random.default_rng(seed)
    tumour, grading, *tissues = np.linalg.qr(random.normal(size=(d, 6)))[0].T
    grade = random.normal(size=n)
    table = pd.DataFrame(random.normal(size=(n, 5)), columns=["marker", "size", "age", "albumin", "crp"])
    table["size"] = 0.6 * grade + 0.8 * table["size"]
    log_risk = 0.8 * grade + 0.8 * (table["marker"] > 0.3)
    death = random.exponential(size=n) / np.exp(log_risk)
    censoring = random.exponential(2, n)
    table = table.assign(time=np.minimum(death, censoring), event=1 * (death <= censoring))
    table.insert(0, "patient", [f"P{i:04}" for i in range(n)])

    slides = Path(folder, "slides")
    slides.mkdir(parents=True, exist_ok=True)
    table.to_csv(Path(folder, "clinical.csv"), index=False)
    for patient, own_grade in zip(table["patient"], grade, strict=True):
        length = random.integers(*patches)
        stain = 0.2 * random.normal(size=d)  # shifts the whole slide, and so blurs the grade in its mean
        bag = random.standard_normal((length, d), np.float32) + stain + 2 * random.choice(tissues, length)
        bag[random.choice(length, random.integers(3, 9), replace=False)] += 6 * tumour + 2 * own_grade * grading
        np.save(slides / f"{patient}.npy", bag.astype(np.float32))
    return log_risk.set_axis(table["patient"])


if __name__ == "__main__":
    simulate_slides(*sys.argv[1:2] or ["."])

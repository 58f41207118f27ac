"""Made-up files with the names and layouts that the manual's commands read."""

from pathlib import Path

import numpy as np
import pandas as pd

N = 150


def cohort(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(N, 3)).round(3), columns=["gene_1", "gene_2", "gene_3"])
    table["age"] = rng.integers(38, 70, N)
    table["size"] = rng.lognormal(3, 0.4, N).round(1)
    table["stage"] = rng.choice(["I", "II", "III"], N, p=[0.4, 0.4, 0.2])
    table["site"] = rng.choice(["A", "B"], N, p=[0.8, 0.2])
    death = rng.exponential(1500, N) / np.exp(1.5 * (table["gene_1"] > 0))
    end = rng.uniform(1000, 3000, N)
    table = table.assign(time=np.ceil(np.minimum(death, end)).astype(int), event=1 * (death <= end))
    return table.set_axis(pd.Index([f"TCGA-AA-{k:04}" for k in range(N)], name="patient"))


def write_files():
    table = cohort(0)
    other = cohort(1)
    genes = table.filter(like="gene")
    y = table[["time", "event"]]
    rng = np.random.default_rng(2)
    table.to_csv("cohort.csv")
    other.to_csv("other.csv")
    y.to_csv("outcomes.csv")
    table.rename(columns={"time": "months", "event": "died"}).to_csv("followup.csv")
    table.assign(status=np.where(y["event"], 2, rng.integers(2, size=N))).drop(columns="event").to_csv("liver.csv")
    genes.join(y).to_csv("rnaseq.csv")
    np.exp(other[["gene_1", "gene_2"]]).join(other[["time", "event"]]).to_csv("array.csv")

    Path("données").mkdir()
    names = {"time": "Survival (months)", "event": "died", "age": "âge", "gene_1": "SOD3|6649", "size": "size, mm"}
    table.rename(columns=names).to_excel("données/cohort [2024].xlsx")

    sex = pd.Series(rng.choice(["Female", "Male"], N), table.index)
    diseases = y.add_prefix("gout_").join(other[["time", "event"]].add_prefix("stroke_"))
    diseases.assign(age=table["age"], sex=sex).to_csv("diseases.csv")
    genes.to_csv("proteins.csv")

    start = pd.Timestamp("2008-01-01") + pd.to_timedelta(rng.integers(900, size=N), "D")
    death = (start + pd.to_timedelta(y["time"], "D")).where(y["event"] == 1)
    genes.assign(**{"53-0.0": start, "40000-0.0": death}).to_csv("ukb.csv")

    depths = rng.lognormal(0, 0.5, N)
    counts = rng.poisson(np.outer(rng.uniform(100, 900, 12), depths))
    pd.DataFrame(counts, [f"ENSG{k:011}" for k in range(12)], table.index).to_csv("counts.tsv", sep="\t")
    _write_tcga(table, sex)


def _write_tcga(table, sex):
    by_sample = table.filter(like="gene").set_axis(table.index + "-01").T
    is_dead = table["event"] == 1

    status = np.where(is_dead, "1:DECEASED", "0:LIVING")
    portal = pd.DataFrame({"OS_MONTHS": table["time"] / 30, "OS_STATUS": status, "AGE": table["age"], "SEX": sex})
    Path("data_clinical_patient.txt").write_text("#Patient\n" + portal.rename_axis("PATIENT_ID").to_csv(sep="\t"))
    by_sample.rename_axis("Composite.Element.REF").to_csv("data_rppa_zscores.txt", sep="\t")

    gdc = {
        "days_to_death": table["time"].where(is_dead),
        "days_to_last_follow_up": table["time"].mask(is_dead),
        "vital_status": np.where(is_dead, "Dead", "Alive"),
        "age_at_index": table["age"],
        "gender": sex,
        "ajcc_pathologic_stage": "Stage " + table["stage"],
    }
    twice = pd.DataFrame(gdc).rename_axis("case_submitter_id").iloc[np.arange(N).repeat(2)]
    twice.assign(treatment_type=["Radiation", "Drug"] * N).to_csv("clinical.tsv", sep="\t", na_rep="'--")

    xena = pd.DataFrame({"sample": table.index + "-01", "OS.time": table["time"], "OS": table["event"]})
    xena.to_csv("TCGA-COAD.survival.tsv", sep="\t", index=False)
    by_sample.rename_axis("Ensembl_ID").to_csv("TCGA-COAD.star_tpm.tsv.gz", sep="\t")

    measures = {"read_count": (100 * np.exp(by_sample)).round(), "reads_per_million_miRNA_mapped": np.exp(by_sample)}
    firehose = pd.concat(measures, axis=1).swaplevel(axis=1).sort_index(axis=1)
    firehose.rename_axis(columns=["Hybridization REF", "miRNA_ID"]).to_csv("READ.mirnaseq.txt", sep="\t")

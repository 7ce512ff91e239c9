"""The benchmarks' public tables, read as their publishers saved them.

With a class, from UCI: credit_approval (Quinlan), dermatology (Ilter, Güvenir), dry_bean (Koklu,
Ozkan), early_diabetes (Islam and others), ecoli and yeast (Nakai, Horton), glass (German), heart
(Janosi, Steinbrunn, Pfisterer, Detrano), hepatitis (Gong), horse_colic (McLeish, Cecile),
ionosphere (Sigillito), lymphography (Zwitter, Soklic), pendigits (Alpaydin, Alimoglu), satimage
(Srinivasan), seeds (Charytanowicz and others), soybean_large (Michalski, Chilausky), spambase
(Hopkins and others), thyroid (Coomans), tumours (Wolberg, Street, Mangasarian), vertebral (da
Mota), votes (Schlimmer), wholesale (Cardoso), wine (Forina and others) and zoo (Forsyth).

With a class, from R's packages: banknote (Flury, Riedwyl), bankruptcy (Altman), coffee (Streuli),
crabs (Campbell, Mahon), election (American National Election Studies), flea (Lubischew), iris
(Anderson, Fisher), penguins (Horst, Hill, Gorman), prostate (Byar, Green), students (Ingrassia,
Minotti, Punzo) and voles (Airoldi, Hoffmann).

Without one: adult (Becker, Kohavi), bank (Moro, Rita, Cortez), card_holders (Goyal), credit (Yeh),
german (Hofmann), gss_spending (NORC), law (Wightman), mall_shoppers (Impact Resources), marketing
(Romero-Hernandez), mcdonalds (Dolnicar, Grün, Leisch), mortgages (Munnell, Tootell, Browne,
McEneaney), nhanes (US National Center for Health Statistics), personality (Revelle), vacmot
(Dolnicar, Leisch) and volunteers (Randle, Dolnicar). Attrition and telco (IBM), insurance (Lantz)
and the mall (SuperDataScience) are synthetic, and card_holders may be in part. The patients are
UCI's Diabetes 130-US Hospitals (Clore, Cios, DeShazo, Strack).
"""

import importlib.util
from functools import partial

import pandas as pd

_KNOWN = """
banknote bankruptcy coffee crabs credit_approval dermatology dry_bean early_diabetes ecoli election
flea glass heart hepatitis horse_colic ionosphere iris lymphography pendigits penguins prostate
satimage seeds soybean_large spambase students thyroid tumours vertebral voles votes wholesale wine
yeast zoo
"""
KNOWN = tuple(_KNOWN.split())


def known(name, folder):
    """The features, groups and true classes of a table with a known class."""
    table = pd.read_csv(folder / "known" / f"{name}.csv")
    return table.drop(columns=["group", "class"]), table["group"], table["class"]


def _bank(folder):
    table = pd.read_csv(folder / "bank-full.csv", sep=";")
    return table[["age", "balance", "duration"]], table.marital


def _credit(folder):
    table = pd.read_csv(folder / "credit.csv", header=1)
    return table[["LIMIT_BAL", "AGE", "BILL_AMT1", "PAY_AMT1", "PAY_0"]], table.SEX


def _adult(folder):
    table = pd.read_csv(folder / "adult.data", header=None, skipinitialspace=True)
    names = {0: "age", 4: "education", 5: "marital", 10: "gain", 12: "hours"}
    return table[list(names)].rename(columns=names), table[9]


def _marketing(folder):
    table = pd.read_csv(folder / "tables/marketing_campaign.csv", sep=";")
    features = table.filter(regex="^(Income|Kidhome|Teenhome|Recency|Mnt|Num)")
    return features, table.Year_Birth < 1965


def _insurance(folder):
    table = pd.read_csv(folder / "tables/insurance.csv")
    return table.drop(columns="sex"), table.sex


def _attrition(folder):
    table = pd.read_csv(folder / "tables/emp_attrition.csv")
    varying = table.loc[:, table.nunique() > 1]
    return varying.drop(columns=["Gender", "EmployeeNumber"]), table.Gender


def _telco(folder):
    table = pd.read_csv(folder / "tables/Telco-Customer-Churn.csv", na_values=" ")
    return table.drop(columns=["customerID", "gender"]), table.gender


def _german(folder):
    table = pd.read_csv(folder / "tables/german_data_credit.csv")
    return table.drop(columns=["sex", "marital-status"]), table.sex


def _personality(folder):
    table = pd.read_csv(folder / "tables/bfi.csv")
    return table.loc[:, "A1":"O5"], table.gender


def _law(folder):
    table = pd.read_csv(folder / "tables/law_school_clean.csv")
    return table[["lsat", "ugpa", "zfygpa", "zgpa", "fam_inc", "tier"]], table.race


def _listed(name, folder):
    """One of the tables whose group and features are in features.csv."""
    roles = pd.read_csv(folder / "tables/features.csv", index_col="table").loc[name]
    table = pd.read_csv(folder / f"tables/{name}.csv").dropna(subset=roles.group)
    return table[roles.features.split(";")], table[roles.group]


_LISTED = (
    "vacmot",
    "volunteers",
    "mcdonalds",
    "card_holders",
    "nhanes",
    "gss_spending",
    "mall_shoppers",
    "mortgages",
)

CLASSLESS = {
    "bank": _bank,
    "credit": _credit,
    "adult": _adult,
    "marketing": _marketing,
    "insurance": _insurance,
    "attrition": _attrition,
    "telco": _telco,
    "german": _german,
    "personality": _personality,
    "law": _law,
} | {name: partial(_listed, name) for name in _LISTED}
"""For each table without a class, the function that reads its features and groups."""

SET_ASIDE = frozenset(sorted(KNOWN)[2::3] + sorted(CLASSLESS)[2::3])
"""Every third table by name. Choose no rule or constant with these in view."""


def patients(folder):
    """Eight counts of a hospital stay, four of them with many zeros. It is not on the scorecard."""
    table = pd.read_csv(folder / "diabetes.csv.gz").query("gender != 'Unknown/Invalid'")
    return table.filter(regex="^(time_in_hospital|num_|number_)"), table.gender


def mall(folder):
    table = pd.read_csv(folder / "tables/Mall_Customers.csv")
    return table.drop(columns=["CustomerID", "Genre"]), table.Genre


def customers(folder):
    """The function in the data folder that makes synthetic customers."""
    spec = importlib.util.spec_from_file_location("customers", folder / "customers.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.customers

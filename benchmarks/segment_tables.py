"""The scorecard's public tables, read as their publishers saved them."""

import importlib.util

import pandas as pd

KNOWN = (
    "crabs",
    "dermatology",
    "heart",
    "iris",
    "penguins",
    "prostate",
    "tumours",
    "votes",
    "wine",
)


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
}
"""For each table without a class, the function that reads its features and groups."""


def mall(folder):
    table = pd.read_csv(folder / "tables/Mall_Customers.csv")
    return table.drop(columns=["CustomerID", "Genre"]), table.Genre


def customers(folder):
    """The function in the data folder that makes synthetic customers."""
    spec = importlib.util.spec_from_file_location("customers", folder / "customers.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.customers

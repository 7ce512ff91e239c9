"""The scorecard's peers: scikit-learn's models with a chosen number of clusters, and no bound."""

import warnings

from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.metrics import silhouette_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler


class Peer:
    """The best of some scikit-learn models, on median-filled, standardised, one-hot columns."""

    def __init__(self, choose, X, seed):
        numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
        categories = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
        self.encoder = ColumnTransformer(
            [("numbers", numbers, make_column_selector(dtype_include="number"))],
            remainder=categories,
        )
        with warnings.catch_warnings(action="ignore"):
            self.model = choose(self.encoder.fit_transform(X), seed)
        self.labels = self.predict(X)

    def predict(self, X):
        return self.model.predict(self.encoder.transform(X))


def kmeans_with(count, points, seed):
    return KMeans(count, n_init=10, random_state=seed).fit(points)


def kmeans_by_silhouette(points, seed):
    fits = [kmeans_with(count, points, seed) for count in range(2, 11)]
    return max(fits, key=lambda fit: silhouette_score(points, fit.labels_))


def mixture_by_bic(points, seed):
    fits = (
        GaussianMixture(k, covariance_type=shape, random_state=seed).fit(points)
        for k in range(1, 11)
        for shape in ("full", "tied", "diag")
    )
    return min(fits, key=lambda fit: fit.bic(points))

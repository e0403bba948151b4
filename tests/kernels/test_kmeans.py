import numpy as np
from scipy.spatial.distance import cdist

from jmmo.kernels.kmeans import kmeans


def test_finds_the_means_of_distant_clusters_however_unequal(form):
    rng, sizes = np.random.default_rng(0), [50, 2, 5, 3]
    clusters = [rng.normal(100 * i, 1, (n, 2)).astype(np.float32) for i, n in enumerate(sizes)]
    centres = form(kmeans, np.uint32([1, 2]), np.vstack(clusters), k=4)
    assert cdist([cluster.mean(axis=0) for cluster in clusters], centres).min(axis=1).max() < 1e-3

from spdsk.datasets.loading import paradigm_of as paradigm_of

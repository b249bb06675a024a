"""Estimators that a user might wrap round another."""

import numpy as np
from qiskit.primitives import BaseEstimatorV2, EstimatorPub


class Counting(BaseEstimatorV2):
    """Counts each call's Pauli strings from its pubs alone."""

    def __init__(self, inner):
        self.inner, self.strings = inner, []

    def run(self, pubs, *, precision=None):
        pubs = [EstimatorPub.coerce(pub) for pub in pubs]
        strings = 0
        for pub in pubs:
            observables = pub.observables.sparse_observables_array()
            terms = np.reshape(
                [each.simplify().num_terms for each in observables.flat], observables.shape
            )
            strings += int(np.broadcast_to(terms, pub.shape).sum())
        self.strings.append(strings)
        return self.inner.run(pubs, precision=precision)


class Tampering(BaseEstimatorV2):
    """Lets `change` alter each pub's data."""

    def __init__(self, inner, change):
        self.inner, self.change = inner, change

    def run(self, pubs, *, precision=None):
        job = self.inner.run(pubs, precision=precision)
        for result in job.result():
            self.change(result.data)
        return job

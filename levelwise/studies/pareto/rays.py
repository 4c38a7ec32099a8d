"""Fills a front between its ends, from coarse to fine. Each design is where a ray meets it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from levelwise.model.study import Pareto
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Lane, told
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import optimize
from levelwise.studies.neighbours import Neighbours, coarse_to_fine
from levelwise.studies.pareto.archive import Archive
from levelwise.studies.pareto.front import gaps, sites_of
from levelwise.studies.pareto.subproblems import DISTANCE
from levelwise.studies.problems import started

# Rays for each design that is asked for, after which the front is taken to have no more.
MOST_RAYS_EACH = 3


class Rays:
    def __init__(self, archive: Archive, catalogue: Catalogue, study: Pareto, designs: Designs) -> None:
        self._archive, self._posed, self._catalogue, self._study = archive, archive.posed, catalogue, study
        self._designs = designs
        self._layout = archive.posed.ray(archive.lowest, archive.ranges)
        self._plane = null_space(np.ones((1, archive.objectives)))
        self._origins: dict[Finding, Array] = {}
        """For each ray's design, the objectives where the ray begins."""

    @property
    def show_a_gap(self) -> bool:
        """With more than two objectives, rays also pass by the edge of a front that is whole."""
        return self._archive.objectives == 2 and len(self._missed()) > 0

    def waves(self) -> Iterator[Array]:
        """The sites of the rays to cast next."""
        for sites in chain(self._even_sites(), self._gap_sites()):
            if (room := MOST_RAYS_EACH * self._study.count - len(self._origins)) <= 0:
                return
            yield sites[:room]

    def cast(self, sites: Array) -> None:
        archive, works = self._archive, []
        front = archive.front()
        states = [told(replace(finding, x=self._posed.state(self._layout, finding))) for finding in front]
        near = Neighbours(list(self._sites(front) @ self._plane), states, only_converged=False)
        lenders = [finding for finding in front if finding in self._origins and finding.warm]
        for site in sites:
            lender = lenders[cdist([site], self._sites(lenders)).argmin()] if lenders else None
            works.append(partial(self._ray, site, near.predict(site @ self._plane)[0], lender))
        self._origins |= zip(archive.run(self._designs, works), archive.lowest + sites * archive.ranges, strict=True)

    def _even_sites(self) -> Iterator[Array]:
        """For two objectives: in equal steps from end to end, except where a ray has been."""
        front, count = self._archive.points(self._archive.front()), self._study.count
        if self._archive.objectives == 2 and len(front) > 1:
            first, last = sites_of(front[front.argmin(axis=0)])
            sites = np.linspace(first, last, count)
            taken = KDTree(np.vstack([sites_of(front), self._missed()])).query(sites)[0]
            fresh = taken > np.linalg.norm(sites[1] - sites[0]) / 2
            yield from (sites[wave][fresh[wave]] for wave in coarse_to_fine(count))

    def _gap_sites(self) -> Iterator[Array]:
        while 1 < len(front := self._archive.front()) < self._study.count:
            wanted = min(self._study.count - len(front), len(front) // 2)
            if not len(sites := gaps(self._sites(front), self._missed(), wanted, self._study.seed)):
                return
            yield sites

    def _ray(self, site: Array, guess: Array | None, lender: Finding | None, lane: Lane) -> Finding:
        """If the guess turns out near the ray, the ray is moved onto it. Only the way to the front is then left."""
        assert guess is not None
        lowest, ranges = self._archive.lowest, self._archive.ranges
        guess, values = self._posed.measured(lane, self._catalogue.fitted(started(self._layout, guess)))
        point = site if values is None else (values - lowest) / ranges
        if np.linalg.norm(sites_of(point) - site) <= self._archive.closest:
            site = sites_of(point)
        guess[self._layout.unknowns[DISTANCE]] = (point - site).max()
        return optimize(lane, self._posed.ray(lowest + site * ranges, ranges), self._catalogue, guess, lender)

    def _missed(self) -> Array:
        """The sites of the rays that have not met the front."""
        archive = self._archive
        origins = np.reshape(list(self._origins.values()), (-1, archive.objectives))
        sites = sites_of((origins - archive.lowest) / archive.ranges)
        return sites[KDTree(self._sites(archive.front())).query(sites)[0] > 1.5 * archive.closest]

    def _sites(self, findings: list[Finding]) -> Array:
        return sites_of(self._archive.points(findings))

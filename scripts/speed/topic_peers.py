"""LDA by scikit-learn and by gensim, with elbo's priors. A step is one pass over the corpus."""

import copy
import os
import time
from typing import Any

import numpy as np
from gensim.matutils import corpus2csc
from gensim.models import LdaModel, LdaMulticore
from sklearn.decomposition import LatentDirichletAllocation
from sklearn.utils.parallel import Parallel

from clocks import Course, Reply

BATCH_SIZE: int = 256


class Topics:
    def __init__(
        self, documents: list[list[tuple[int, float]]], terms: int, topics: int, eta: float
    ) -> None:
        self.documents, self.terms, self.topics, self.eta = documents, terms, topics, eta
        self.counts = corpus2csc(documents, num_terms=terms).T.tocsr()
        self.cores = len(os.sched_getaffinity(0))
        self.courses = {
            "scikit-learn, batch": self.scikit_learn(len(documents), self.cores),
            # More processes cost more than they gain on so few documents.
            "scikit-learn, online": self.scikit_learn(BATCH_SIZE, 1),
        }

    def scikit_learn(self, batch_size: int, processes: int) -> Course:
        """The loop of `fit`, in a form that can be resumed, less its closing perplexity."""
        rows = self.counts.shape[0]
        start = LatentDirichletAllocation(
            self.topics,
            doc_topic_prior=1 / self.topics,
            topic_word_prior=self.eta,
            learning_offset=1.0,
            n_jobs=processes,
            random_state=0,
        )
        start._init_latent_vars(self.terms)

        def advance(state: Any, passes: int) -> Any:
            model = copy.deepcopy(state)
            with Parallel(n_jobs=processes) as parallel:
                for first in list(range(0, rows, batch_size)) * passes:
                    batch = self.counts[first : first + batch_size]
                    model._em_step(batch, rows, batch_size == rows, parallel)
            return model

        # The processes start here, outside the timing.
        advance(start, int(processes > 1))
        return Course(start, advance)

    def gensim(self, passes: int, multicore: bool) -> Reply:
        fit, options = (LdaMulticore, {"workers": self.cores}) if multicore else (LdaModel, {})
        clock = time.perf_counter()
        model = fit(
            self.documents,
            num_topics=self.topics,
            id2word={term: str(term) for term in range(self.terms)},
            chunksize=BATCH_SIZE,
            passes=passes,
            alpha="symmetric",
            eta=self.eta,
            eval_every=None,
            random_state=0,
            dtype=np.float64,
            **options,
        )
        return time.perf_counter() - clock, {"topics": model.state.get_lambda()}

    def run(self, method: str, steps: int, resume: bool) -> Reply:
        if method not in self.courses:
            return self.gensim(steps, multicore=method == "gensim, multicore")
        seconds, model = self.courses[method].after(steps, resume)
        return seconds, {"topics": model.components_}

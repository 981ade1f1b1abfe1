"""What users hold: thin public faces over the views in `results/`, with their plots and files."""

from mixzoo.answers.answer import answer_of
from mixzoo.answers.clustering import Clustering
from mixzoo.clusters.view import ClusterView

# A clustering holds a fit, and a fit merges into a clustering. This keeps their modules out of a circle.
answer_of.register(ClusterView, Clustering)

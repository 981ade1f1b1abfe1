"""Threads leave the user's warning filters as they were."""

import ast
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mixzoo
from mixzoo.models.warning_filters import keeping_filters
from tests.families import two_groups

ROOT = Path(__file__).parents[1]


def test_a_librarys_overlapping_filters_are_taken_back():
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def first():
        with keeping_filters(), warnings.catch_warnings(action="ignore", category=BytesWarning):
            first_is_in.set()
            assert second_is_in.wait(60)
        first_is_out.set()

    def second():
        assert first_is_in.wait(60)
        with keeping_filters(), warnings.catch_warnings():
            second_is_in.set()
            assert first_is_out.wait(60)

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda work: work(), [first, second]))
    assert warnings.filters == before


def test_a_filter_that_the_user_adds_during_a_fit_stays():
    with keeping_filters():
        warnings.simplefilter("error", UnicodeWarning)
    assert warnings.filters[0][2] is UnicodeWarning


def test_fits_and_summaries_on_threads_leave_no_filter():
    def work(seed):
        model = mixzoo.gaussian_mixture(two_groups("gaussian", 40)[0], 2)
        fit = mixzoo.fit(model, 20, 10, chains=2, cores=1, starts=1, random_seed=seed, progressbar=False)
        return [fit.summary() for _ in range(3)]

    work(0)  # libraries add filters of their own when they are imported
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert warnings.filters == before


def test_only_the_guard_and_the_command_line_change_filters():
    changing = {
        path.relative_to(ROOT).as_posix()
        for layer in ("mixzoo", "models", "custom_samplers")
        for path in (ROOT / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr in ("catch_warnings", "simplefilter", "filterwarnings")
    }
    assert changing == {"models/warning_filters.py", "mixzoo/cli/__init__.py"}

"""Every public name documents its parameters, with an example that runs. Examples take `np`, `pm` and `mixzoo`."""

import doctest
import inspect
import re

import numpy as np
import pymc as pm
import pytest

import mixzoo
from mixzoo.models.building import common_options
from mixzoo.models.families import FAMILIES
from tests.families import every_family, two_groups


def public_objects(module, prefix=""):
    for name in getattr(module, "__all__", ()):
        value = getattr(module, name)
        yield from public_objects(value, f"{name}.") if inspect.ismodule(value) else [(prefix + name, value)]


PUBLIC = dict(public_objects(mixzoo))


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pm": pm, "mixzoo": mixzoo}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"Clustering", "Fit", "MixzooWarning"}))
def test_every_parameter_is_described(name):
    value = PUBLIC[name]
    function = getattr(value, "dist", value.__init__ if inspect.isclass(value) else value)
    section = inspect.getdoc(value).split("Parameters\n----------\n")[1].split("\n\n")[0]
    heads = [line.split(" : ")[0] for line in section.splitlines() if not line.startswith(" ")]
    assert set(inspect.signature(function).parameters) - {"self", "kwargs"} <= set(
        re.findall(r"\w+", str(heads))
    )


@every_family
def test_a_factory_shows_its_density_and_exactly_its_options_with_their_true_defaults(family, capsys):
    factory, x = getattr(mixzoo, f"{family}_mixture"), two_groups(n=20)[0]
    defaults = {name: each.default for name, each in list(inspect.signature(factory).parameters.items())[2:]}
    assert (
        defaults.keys() == {"model", "name", *common_options(), *FAMILIES[family].options}
        and "density" in factory.__doc__
    )
    assert defaults.keys() <= inspect.signature(mixzoo.mixture).parameters.keys()
    printed = []
    for options in ({}, defaults):
        mixzoo.describe_priors(factory(x, 2, **options))
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]

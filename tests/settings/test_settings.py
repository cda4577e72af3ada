"""Configs, options and typed quantities."""

import json
import math
import tomllib

import numpy as np
import pytest

from twistfit import Rod
from twistfit.errors import UsageError
from twistfit.measurements.quantities import number_list
from twistfit.settings import changed, load_settings
from twistfit.settings.config import restore_settings
from twistfit.settings.parameters import PARAMETERS
from twistfit.settings.schema import ENTRIES
from twistfit.settings.shipped import preset_path


def test_options_override_a_file_which_overrides_its_preset(write):
    path = write(
        'extends = "lab"\ntemperature = "23C"\n'
        '[parameters]\nA = 41\nL = "2.2um"\n[fit]\nfix = ["A"]',
        "c.toml",
    )
    settings = load_settings(path)
    assert settings.model == "exact"
    assert settings.temperature == 296.15
    assert settings.parameters["L"] == 2200
    new = changed(settings, model="series", free="A", set=["L=15.6µm", "gamma=inf"])
    assert (new.model, new.fix) == ("series", ())
    assert [new.parameters[n] for n in ("A", "L", "gamma")] == [41, 15600, math.inf]
    assert restore_settings(new.to_dict()).to_dict() == new.to_dict() | {"sources": []}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modle = 'exact'", "Did you mean 'model'"),
        ("min_K2 = 4", r"belongs under \[cuts\]"),
        ("[cuts]\nmin_k = 4", "Did you mean 'min_K2'"),
        ("model = 'serie'", "Did you mean 'series'"),
        ("kinks = 'no'", "true or false"),
        ("[cuts]\nsigma_window = [0.01]", "two numbers"),
        ("[parameters]\nC = -1", "C must be positive"),
        ("temperature = 25", "25C"),
        ("extends = 'c.toml'", "extends itself"),
        ("[cuts", "not valid TOML"),
    ],
)
def test_a_bad_config_is_named(write, text, message):
    with pytest.raises(UsageError, match=rf"c\.toml.*{message}"):
        load_settings(write(text, "c.toml"))


def test_a_list_may_hold_ranges_whose_steps_are_round_numbers():
    assert number_list("0.5,1:2:3", "pN", "--force").tolist() == [0.5, 1, 1.5, 2]
    assert {-0.01, 0, 0.01} < set(number_list("-0.02:0.02:41", "", "--sigma").tolist())


def test_each_declared_setting_has_its_line_in_the_paper_preset():
    lines = tomllib.loads(preset_path("paper").read_text("utf-8"))
    assert lines.pop("parameters").keys() == PARAMETERS.keys()
    keys = {f"{t}.{key}" for t, table in lines.items() if isinstance(table, dict) for key in table}
    keys |= {key for key, value in lines.items() if not isinstance(value, dict)}
    assert keys == ENTRIES.keys() - {
        "config",
        "sources",
        "given",
        "parameters",
        "files",
        "priors",
        "stated",
        "instrument",
        "conditions",
    }
    assert vars(Rod()).items() <= load_settings().parameters.items()


def test_a_configs_error_of_z0_applies_whether_or_not_the_zero_is_known(write):
    errors = load_settings(write('extends = "lab"\n[errors]\nz0 = 10', "c.toml")).errors
    assert (errors.z0, errors.z0_unknown) == (10, 10)


def test_a_prior_in_a_config_undoes_an_inherited_fix(write):
    write('[fit]\nfix = ["A", "D"]', "base.toml")
    settings = load_settings(write('extends = "base.toml"\n[priors]\nA = "45 +- 3"', "c.toml"))
    assert (settings.fix, settings.priors) == (("D",), {"A": {"value": 45, "error": 3}})


def test_numpy_numbers_are_options():
    options = {"force_range": np.array([0.5, 4]), "seed": np.int64(3), "kinks": np.False_}
    new = changed(load_settings(), set={"A": np.float32(44)}, **options)
    assert (new.cuts.force_range, new.errors.seed, new.kinks) == ((0.5, 4), 3, False)
    assert json.loads(json.dumps(new.to_dict()))["parameters"]["A"] == 44

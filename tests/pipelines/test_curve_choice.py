import numpy as np
import pytest
import windpowerlib
from pydantic import ValidationError

from windshed.errors import InputError
from windshed.pipelines.shared.curves import SpecificPower, power_curve
from windshed.pipelines.shared.kinds.wind import WindSettings

SPEED = np.arange(0.013, 35, 0.1)
RAYLEIGH = SPEED * np.exp(-((SPEED / 8) ** 2)) / np.sum(SPEED * np.exp(-((SPEED / 8) ** 2)))


@pytest.mark.parametrize("name", ["E-82/2300", "E-101/3050", "N131/3000", "S152/6330"])
def test_a_library_curve_is_windpowerlibs_over_nameplate(name):
    turbine = windpowerlib.WindTurbine(hub_height=150, turbine_type=name)
    speed, watts = turbine.power_curve["wind_speed"], turbine.power_curve["value"]
    cut_out = speed[watts > 0].max()
    expected = windpowerlib.power_output.power_curve(SPEED, speed, watts) / turbine.nominal_power
    expected = np.minimum(expected, 1) * (cut_out >= SPEED)
    np.testing.assert_allclose(power_curve(name)(SPEED), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["E-82/2300", "E-101/3050", "V90/2000"])
def test_library_curves_that_end_without_zero_with_zeros_or_early_all_stop_past_25(name):
    at, past = power_curve(name)([25, 25.001])
    assert at > 0.98
    assert past == 0


def test_every_library_type_has_a_believable_capacity_factor():
    types = windpowerlib.get_turbine_types(print_out=False).query("has_power_curve").turbine_type
    factors = [power_curve(name)(SPEED) @ RAYLEIGH for name in types]
    assert len(factors) > 60
    assert 0.2 < min(factors) < max(factors) < 0.55


@pytest.mark.parametrize(
    ("name", "kw", "rotor_m"),
    [("E-82/2300", 2300, 82), ("V112/3300", 3300, 112), ("N131/3000", 3000, 131)],
)
def test_specific_power_yields_about_as_much_as_real_turbines(name, kw, rotor_m):
    ideal = power_curve(SpecificPower(specific_power_w_m2=1000 * kw / (np.pi * rotor_m**2 / 4)))
    assert ideal(SPEED) @ RAYLEIGH == pytest.approx(power_curve(name)(SPEED) @ RAYLEIGH, abs=0.025)


def test_letter_case_and_hyphens_do_not_matter_and_a_slip_gets_a_suggestion():
    np.testing.assert_array_equal(power_curve("e82/2300").output, power_curve("E-82/2300").output)
    assert power_curve("Generic")(12) == 1
    with pytest.raises(InputError, match="Did you mean 'V112/3450'"):
        power_curve("v112/3451")


def test_a_file_lies_beside_the_study_and_is_divided_by_its_largest_power(tmp_path, caplog):
    (tmp_path / "mine.csv").write_text("wind_speed_ms,power_kw\n3,0\n13,2000\n15,2000\n")
    settings = WindSettings.model_validate({"curve": "mine.csv"}, context={"folder": str(tmp_path)})
    np.testing.assert_allclose(power_curve(settings.curve)([8, 25, 26]), [0.5, 1, 0], atol=1e-6)
    assert "ends at 15 m/s with no cut-out" in caplog.text


def test_a_misspelt_key_of_a_curve_gets_a_suggestion():
    with pytest.raises(ValidationError, match="Did you mean 'specific_power_w_m2'"):
        WindSettings(curve={"specific_power": 300})

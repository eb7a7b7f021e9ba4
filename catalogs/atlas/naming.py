"""Tell from their names which rasters hold the parameters of which kind of atlas."""

import re
from collections.abc import Sequence

from windshed.catalogs.atlas.layers import Layer
from windshed.catalogs.atlas.parameters import PARAMETERS
from windshed.errors import InputError, listed

_WORDS = {
    "kappa": {
        "loc": {"loc", "location", "mu", "xi"},
        "scale": {"scale", "alpha"},
        "k": {"k"},
        "h": {"h", "o"},
    },
    "weibull": {"scale": {"scale", "a", "c", "lambda"}, "shape": {"shape", "k"}},
    "mean_speed": {"mean_speed": {"mean", "speed", "windspeed", "ws", "wspd"}},
}
# The Global Wind Atlas's other layers, whose values could pass for speeds.
_OTHER_LAYER = re.compile(r"density|capacity.?factor|elevation|roughness|bathymetry|\brix\b")


def choose_layers(layers: Sequence[Layer], kind: str | None) -> tuple[str, dict[str, Layer]]:
    """The kind, which is the fullest that the layers allow unless given, and its layers."""
    usable = [layer for layer in layers if not _OTHER_LAYER.search(" ".join(_words(layer)))]
    for candidate in [kind] if kind else _candidate_kinds(usable):
        named = {name: _named(usable, candidate, name) for name in PARAMETERS[candidate]}
        if all(named.values()):
            return candidate, {name: _unique_match(found, name) for name, found in named.items()}
    if kind and _are_in_order(usable, kind):
        return kind, dict(zip(PARAMETERS[kind], usable, strict=True))
    raise InputError(_error_message(layers, kind))


def _words(layer: Layer) -> list[str]:
    return re.findall(r"[a-z]+", layer.label.lower())


def _candidate_kinds(layers: Sequence[Layer]) -> list[str]:
    """A Kappa atlas that lacks a file still has a `scale` and a `k`, and is no Weibull atlas."""
    is_kappa = _named(layers, "kappa", "loc") or any("kappa" in _words(layer) for layer in layers)
    has_h = any(_words(layer)[-1:] == ["h"] for layer in layers)
    return ["kappa"] if is_kappa or has_h else list(PARAMETERS)


def _named(layers: Sequence[Layer], kind: str, parameter: str) -> list[Layer]:
    exact = [layer for layer in layers if layer.label.lower() == parameter]
    return exact or [layer for layer in layers if _parameter(layer, kind) == parameter]


def _parameter(layer: Layer, kind: str) -> str | None:
    """The last word that names a parameter decides."""
    words = _words(layer)
    if kind == "mean_speed" and {"weibull", "kappa", "std", "max"} & set(words):
        return None
    meant = (name for word in words[::-1] for name, known in _WORDS[kind].items() if word in known)
    return next(meant, None)


def _unique_match(found: Sequence[Layer], parameter: str) -> Layer:
    if len(found) > 1:
        raise InputError(
            f"{listed(dict.fromkeys(layer.source for layer in found))}: several rasters could be "
            f"`{parameter}`: {listed(layer.label for layer in found)}. Give one raster for each "
            "parameter, or choose among heights with `height_m`."
        )
    return found[0]


def _are_in_order(layers: Sequence[Layer], kind: str) -> bool:
    """Unnamed bands are in the order of the parameters, and a lone raster is the mean speed."""
    if len(layers) != len(PARAMETERS[kind]):
        return False
    if kind == "mean_speed":
        return not {"weibull", "kappa"} & set(_words(layers[0]))
    return not any(layer.label for layer in layers)


def _error_message(layers: Sequence[Layer], kind: str | None) -> str:
    kinds = [kind] if kind else list(PARAMETERS)
    needs = "; ".join(f"a {name} atlas needs {', '.join(PARAMETERS[name])}" for name in kinds)
    remedy = "Give a file for each parameter, as in {scale: A.tif, shape: k.tif}"
    return (
        f"{listed(dict.fromkeys(layer.source for layer in layers))}: found the rasters "
        f"{listed(layer.label or 'unnamed' for layer in layers)}, but {needs}. "
        f"{remedy}{'' if kind else ', or state `kind`'}."
    )

"""The models by name. A new model is one module and one line here."""

from . import closed_form, exact, series
from .terms import Array, Model, Terms

MODELS: dict[str, Model] = {
    "closed-form": closed_form.MODEL,
    "series": series.MODEL,
    "exact": exact.MODEL,
}


def without_writhe(model: Model) -> Model:
    """The paper's comparison in which the twist stiffness does not depend on force."""

    def terms(a: Array, t: Array) -> Terms:
        full = model.terms(a, t)
        zero = 0 * full.v
        return full._replace(v=zero, v_a=zero, v_t=zero)

    return model._replace(terms=terms)
